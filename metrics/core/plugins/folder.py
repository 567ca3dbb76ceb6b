"""Imports users' files from a folder without putting it on `sys.path`.

A folder's modules live in a private package, so a user's `metrics.py` hides nothing of ours, and two folders may each
have a `helpers.py`. Their own import statements look in the folder first, as a script's would.
"""

import builtins
import hashlib
import os
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.machinery import (
    EXTENSION_SUFFIXES,
    ExtensionFileLoader,
    FileFinder,
    ModuleSpec,
    SourceFileLoader,
)
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from metrics.core.plugins.sources import module_file

OUR_PACKAGES = ("cluster", "codec", "evalpipe", "metrics", "pipeline", "workflows")


class PluginFolder:
    """The finder of one folder's private package."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.package = f"_evalpipe_folder_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
        self._sources: dict[Path, bytes] = {}
        folder = self

        class Loader(SourceFileLoader):
            def get_code(self, fullname: str) -> CodeType:
                # No bytecode: Python trusts it after an edit that keeps the file's size and second.
                source = folder._sources[Path(self.path)] = self.get_data(self.path)
                return compile(source, self.path, "exec", dont_inherit=True)

            def exec_module(self, module: ModuleType) -> None:
                vars(module)["__builtins__"] = vars(builtins) | {"__import__": folder._import}
                super().exec_module(module)

        self._loader = Loader

    def holds(self, module: str) -> bool:
        """Whether the folder has this module. A subfolder with no `__init__.py` yields to an installed package."""
        top = module.partition(".")[0]
        if found := module_file(self.path, top):
            return found.parent.parent != Path(__file__).resolve().parents[3] or top not in OUR_PACKAGES
        if not (self.path / top).is_dir():
            return False
        return module_file(self.path, module) is not None or (top not in sys.modules and find_spec(top) is None)

    def is_sibling(self, top: str) -> bool:
        """Whether `import top` in one of the folder's files means another of them."""
        return top not in OUR_PACKAGES and top not in sys.builtin_module_names and self.holds(top)

    def load(self, module: str) -> ModuleType:
        """Import a module, afresh if any file that was loaded from the folder has changed since."""
        if any(not path.is_file() or path.read_bytes() != source for path, source in list(self._sources.items())):
            self._sources.clear()
            for name in [name for name in list(sys.modules) if name.partition(".")[0] == self.package]:
                del sys.modules[name]
        return import_module(f"{self.package}.{module}")

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        top, *parts = fullname.split(".")
        if top != self.package:
            return None
        if not parts:
            spec = ModuleSpec(fullname, None, is_package=True)
            spec.submodule_search_locations = [str(self.path)]
            return spec
        # A new finder each time, since one remembers its folder's listing.
        parent = str(self.path.joinpath(*parts[:-1]))
        return FileFinder(parent, (ExtensionFileLoader, EXTENSION_SUFFIXES), (self._loader, [".py"])).find_spec(
            fullname
        )

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        # C code, such as pickle's, passes a list, and then looks for the plain name in `sys.modules`.
        if level or isinstance(fromlist, list) or not self.is_sibling(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        return builtins.__import__(name, {"__package__": self.package}, locals, fromlist, 1)


@cache
def plugin_folder(path: Path) -> PluginFolder:
    """The one finder for a resolved path."""
    folder = PluginFolder(path)
    sys.meta_path.insert(0, folder)
    return folder
