"""Which source files a plugin consists of, found from their import statements without running them."""

import ast
import hashlib
from collections.abc import Callable
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import resolve_name
from pathlib import Path


def module_file(root: Path, module: str) -> Path | None:
    """The file of a module or package under `root`, in the order in which Python looks."""
    stem = root.joinpath(*module.split("."))
    files = [stem / "__init__.py", *(stem.with_name(stem.name + end) for end in (*EXTENSION_SUFFIXES, ".py"))]
    return next((path for path in files if path.is_file()), None)


@lru_cache(maxsize=1024)
def _imports(source: bytes) -> frozenset[str]:
    """All that a source may import, inside functions too. Relative names keep their dots."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # Importing it reports the line.
        return frozenset()
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = "." * node.level + (f"{node.module}." if node.module else "")
            names.update(parent + alias.name for alias in node.names)
    return frozenset(names)


def source_files(root: Path, module: str, is_local: Callable[[str], bool]) -> dict[str, Path]:
    """`module` and the modules under `root` that it imports, directly or not.

    `is_local` tells whether an absolute import of a top-level name leads under `root`.
    """
    found: dict[str, Path] = {}
    seen, waiting = set(), {module}
    while waiting:
        name = waiting.pop()
        seen.add(name)
        wanted = {name.rpartition(".")[0]} - {""}
        if path := module_file(root, name):
            found[name] = path
            # The made-up top level lets `from . import sibling` resolve in a file that is in no package.
            package = f"_.{name}" if path.name == "__init__.py" else f"_.{name}".rpartition(".")[0]
            for imported in _imports(path.read_bytes()) if path.suffix == ".py" else ():
                dots = len(imported) - len(imported.lstrip("."))
                if 0 < dots <= package.count(".") + 1:
                    wanted.add(resolve_name(imported, package).removeprefix("_."))
                elif not dots and is_local(imported.partition(".")[0]):
                    wanted.add(imported)
        waiting |= wanted - seen
    return found


def files_digest(files: dict[str, Path]) -> str:
    """Sixteen hex digits that depend on the modules' names and contents, not on where they are."""
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        digest.update(name.encode() + b"\0" + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]
