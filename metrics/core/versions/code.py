"""Digests of the code behind a codec or a metric, which no comment, docstring or line break changes."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[3]
_PACKAGES = ("codec", "metrics")
# Imports are not followed into these: the first have no bearing on any result, and the last is the scorer's.
_APART = (
    "metrics.core.compiling.fingerprint",
    "metrics.core.errors",
    "metrics.core.plugins",
    "metrics.core.versions",
    "metrics.cuda_scorer",
)
# A codec's imports are not followed into scoring either, so that work on a metric costs no encoding.
_SCORING = (
    "metrics.core.base",
    "metrics.core.misreadings",
    "metrics.core.picture",
    "metrics.core.scorer",
    "metrics.core.yuv",
)


def _file(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)


def _files_under(package: str) -> list[Path]:
    return sorted(_ROOT.joinpath(*package.split(".")).rglob("[!.]*.py"))


@cache
def text_digest() -> str:
    """Of every byte of both packages."""
    digest = hashlib.sha256()
    for path in (path for package in _PACKAGES for path in _files_under(package)):
        digest.update(f"{path.relative_to(_ROOT)}\0".encode() + path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _plain(node: object) -> object:
    """A tree as nested lists, without the empty fields that each version of Python adds."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.AST):
        fields = ((name, _plain(value)) for name, value in ast.iter_fields(node))
        return [type(node).__name__, *(field for field in fields if field[1] not in (None, []))]
    return node


def _imports(tree: ast.AST) -> Iterator[str]:
    """Those in functions too, where the GPU's code comes in."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] in _PACKAGES:
            for child in (f"{node.module}.{alias.name}" for alias in node.names):
                yield child if child.islower() and _file(child) else str(node.module)


@cache
def _read(path: Path) -> tuple[str, frozenset[str]]:
    source = path.read_bytes()
    try:
        tree = ast.parse(source)
    except SyntaxError:  # Importing it reports the line.
        return repr(source), frozenset()
    return ascii(_plain(tree)), frozenset(name for name in _imports(tree) if name.partition(".")[0] in _PACKAGES)


@cache
def code_digest(module: str, also: tuple[str, ...] = ()) -> str:
    """Of a module, the `cuda` module beside it, those of `also`, and all of ours that they import."""
    apart = _APART + _SCORING * module.startswith("codec.")
    roots = [module, f"{module.rpartition('.')[0]}.cuda", *also]
    waiting = {path for path in map(_file, roots) if path} | {path for name in also for path in _files_under(name)}
    leaves, found = set(map(_file, apart)), set()
    while waiting:
        found.add(path := waiting.pop())
        if path not in leaves:
            imported = (_file(name) for name in _read(path)[1] if not name.startswith(apart))
            waiting |= set(filter(None, imported)) - found
    texts = (f"{path.relative_to(_ROOT)}\0{_read(path)[0]}\0" for path in sorted(found))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]
