"""Users' codecs and metrics: Python objects named by `module:name` or by an entry point."""

import inspect
import re
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, reduce
from importlib import import_module, invalidate_caches, metadata
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from metrics.core.errors import InputError, suggestion
from metrics.core.plugins.folder import OUR_PACKAGES, plugin_folder
from metrics.core.plugins.sources import files_digest, source_files

_REFERENCE = re.compile(r"([\w-]+(?:\.[\w-]+)*):(\w+(?:\.\w+)*)")
_LOCK = threading.RLock()
_loaded_digests: dict[str, str] = {}


@dataclass(frozen=True)
class Plugin:
    target: Any
    name: str
    """The entry point's name, or what follows the colon."""
    version: str
    """Changes with the source of its module and of the local modules that it imports, and with its distribution."""
    reference: str
    group: str
    folder: Path | None
    """These three load it again."""

    def is_current(self) -> bool:
        again = load_plugin(self.reference, self.group, self.folder)
        return again is not None and again.version == self.version


def has_method(theirs: Any, name: str, *parameters: str) -> bool:
    """By its parameters' names too, since a class from before we called it may have a helper of that name."""
    try:
        found = [one for one in inspect.signature(getattr(theirs, name)).parameters if one != "self"]
    except (AttributeError, TypeError, ValueError):
        return False
    return found == list(parameters)


def split_reference(reference: str) -> tuple[str, str]:
    """The module and the name in `module:name`."""
    if not (match := _REFERENCE.fullmatch(reference)):
        raise InputError(f"{reference!r} is not of the form module:name. For `f` in tools/mine.py, write tools.mine:f.")
    return match[1].removesuffix(".py"), match[2]


def plugin_names(group: str) -> list[str]:
    """The installed entry points of a group, such as "evalpipe.codecs"."""
    return sorted(metadata.entry_points(group=group).names)


def describe_exception(error: BaseException) -> str:
    """An exception in a user's code on one line, with the file and line of theirs where it arose."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, SyntaxError) and error.filename:
        text = f"{type(error).__name__}: {error.msg} ({error.filename}, line {error.lineno})"
    else:
        ours = tuple(f"{Path(__file__).parents[3] / package}/" for package in OUR_PACKAGES)
        libraries = (f"{Path(traceback.__file__).parent}/", f"{sys.prefix}/lib")
        frames = traceback.extract_tb(error.__traceback__)
        outside = [frame for frame in frames if not frame.filename.startswith(("<", *ours))]
        theirs = [frame for frame in outside if not frame.filename.startswith(libraries)]
        if theirs or outside:
            frame = (theirs or outside)[-1]
            text += f" ({frame.filename}, line {frame.lineno})"
    return re.sub(r"_evalpipe_folder_\w+\.", "", text)


@cache
def _distribution_version(top: str) -> str:
    names = metadata.packages_distributions().get(top, [])
    return metadata.version(min(names)) if names else ""


def _load_installed(module: str) -> tuple[ModuleType, str] | None:
    """Import as Python does, but afresh if the source has changed, as it does in an editable install."""
    top = module.partition(".")[0]
    invalidate_caches()
    spec = find_spec(top)
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin if spec.has_location else None)
    files = source_files(Path(place).parent, module, top.__eq__) if place else {}
    digest = files_digest(files)
    changed = _loaded_digests.get(module, digest) != digest and top not in OUR_PACKAGES
    for name, path in files.items():
        if changed and path.suffix == ".py":
            sys.modules.pop(name, None)
        # Python compares whole seconds, and would trust bytecode from just before an edit.
        with suppress(OSError):
            bytecode = Path(cache_from_source(str(path)))
            if bytecode.stat().st_mtime_ns <= path.stat().st_mtime_ns:
                bytecode.unlink()
    _loaded_digests[module] = digest
    return import_module(module), digest


def _load(module: str, folder: Path | None) -> tuple[ModuleType, str, bool] | None:
    """The module, the digest of its sources, and whether it is from the folder. None if it is nowhere."""
    if folder is not None and (local := plugin_folder(folder.resolve())).holds(module):
        digest = files_digest(source_files(local.path, module, local.is_sibling))
        return local.load(module), digest, True
    installed = _load_installed(module)
    return None if installed is None else (*installed, False)


def load_plugin(reference: str, group: str, folder: Path | None) -> Plugin | None:
    """Load `module:name`, from `folder` if it is there, or an entry point of `group`. None if it is neither."""
    if ":" in reference:
        module, attribute = split_reference(reference)
        name, release = attribute.rpartition(".")[2], None
    elif entry := next(iter(metadata.entry_points(group=group, name=reference)), None):
        module, attribute, name, folder = entry.module, entry.attr, reference, None
        release = entry.dist.version if entry.dist else None
    else:
        return None

    try:
        with _LOCK:
            loaded = _load(module, folder)
    except (Exception, SystemExit) as error:
        advice = ". For an environment of its own, set options.python, or a metric's `python`." * isinstance(
            error, ImportError
        )
        raise InputError(f"cannot load {reference}: {describe_exception(error)}{advice}") from error
    if loaded is None:
        where = f"is neither in {folder} nor" if folder else "is not"
        raise InputError(f"cannot load {reference}: the module {module!r} {where} installed.")
    imported, digest, is_local = loaded
    try:
        target = reduce(getattr, attribute.split(".") if attribute else [], imported)
    except AttributeError:
        public = [word for word, value in vars(imported).items() if not word.startswith("_") and callable(value)]
        hint = f" {suggestion(attribute, public)}" if public else ""
        source = getattr(imported, "__file__", None) or module
        raise InputError(f"cannot load {reference}: {source} has no {attribute!r}.{hint}") from None
    if release is None and not is_local:
        release = _distribution_version(module.partition(".")[0])
    return Plugin(target, name, f"{release}+{digest}" if release else digest, reference, group, folder)
