"""Digests of the files that a codec's results depend on. Each is read once, and a large one not even once a run."""

import hashlib
import os
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from platformdirs import user_cache_path

from codec.base import CodecError

# File times are this coarse on some file systems, so a file changed so lately could change again unseen.
_SETTLED_NS = 2_000_000_000
_LARGE_BYTES = 8 << 20
_DIGEST_BYTES = 32


def regular_file(path: Path) -> os.stat_result | None:
    """Its status, or None if it is anything else."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def _read_digest(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise CodecError(f"cannot read {path}, to tell when it changes: {error.strerror}.") from error


@lru_cache(maxsize=1 << 16)
def _settled_digest(path: Path, size_bytes: int, *identity: int) -> bytes:
    """A note in the user's cache serves later runs, and the workers of a cluster that shares home folders."""
    if size_bytes < _LARGE_BYTES:
        return _read_digest(path)
    name = hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()
    note, stamp = user_cache_path("evalpipe") / "digests" / name, repr((size_bytes, *identity)).encode()
    with suppress(OSError):
        if (known := note.read_bytes())[_DIGEST_BYTES:] == stamp:
            return known[:_DIGEST_BYTES]
    digest = _read_digest(path)
    with suppress(OSError):
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_bytes(digest + stamp)
    return digest


def file_digest(path: Path) -> bytes:
    """Empty unless it is a regular file."""
    if not (status := regular_file(path)):
        return b""
    unsettled_ns = status.st_ctime_ns + _SETTLED_NS - time.time_ns()
    if 0 < unsettled_ns <= _SETTLED_NS and status.st_size >= 64 * _LARGE_BYTES:
        time.sleep(unsettled_ns / 1e9)  # Quicker than reading it again.
    elif unsettled_ns > 0:
        return _read_digest(path)
    return _settled_digest(path, status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)


def files_in(top: Path) -> Iterator[Path]:
    """Without what changes by itself: version control, bytecode and result folders."""
    seen = set()
    for parent, folders, files in os.walk(top, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen or "evalpipe.json" in files:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(set(folders) - {".git", ".hg", ".svn", "__pycache__"})
        yield from (Path(parent, name) for name in sorted(files))


def tree_listing(top: Path) -> bytes:
    """The names and digests of a folder's files, or a file's own digest. It does not depend on where they are."""
    paths = files_in(top) if top.is_dir() else [top]
    return b"".join(os.fsencode(path.relative_to(top)) + b"\0" + file_digest(path) for path in paths)
