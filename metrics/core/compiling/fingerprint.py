"""Digests of our own source code, which key the cache of compiled kernels."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[3]
# Top-level imports only: what a function imports when it runs (a GPU back end, say) is compiled into no kernel.
_IMPORT = re.compile(
    rb"^(?:from ((?:codec|metrics)[\w.]*) import (\([^)]*\)|.*)|import ((?:codec|metrics)\b[\w.]*))", re.M
)


def _source_file(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)


@cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """A module's source, and the modules of `codec` and `metrics` that it imports."""
    path = _source_file(module)
    if path is None:
        raise ModuleNotFoundError(f"no source file for {module} under {_ROOT}")
    source = path.read_bytes().replace(b"\r\n", b"\n")
    imported: set[str] = set()
    for parent, names, plain in _IMPORT.findall(source):
        if plain:
            imported.add(plain.decode())
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub(r"#.*", "", names.decode())):
            child = f"{parent.decode()}.{name}"
            imported.add(child if name.islower() and _source_file(child) else parent.decode())
    return source, frozenset(imported)


@cache
def source_digest(module: str) -> str:
    """Sixteen hex digits that change with the source of `module`, or of any module of ours that it imports."""
    found, waiting = set(), {module}
    while waiting:
        name = waiting.pop()
        found.add(name)
        waiting |= _read(name)[1] - found
    digest = hashlib.sha256()
    for name in sorted(found):
        digest.update(name.encode() + b"\0" + _read(name)[0] + b"\0")
    return digest.hexdigest()[:16]
