"""Finds the programs and files that an argument list names, and digests their content."""

import glob
import hashlib
import os
import re
import shutil
import stat
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from codec.base import CodecError
from metrics.core.plugins.sources import module_file, source_files

# File times are this coarse on some file systems, so a file changed so lately could change again unseen.
_SETTLED_NS = 2_000_000_000
_SCRIPT_SUFFIXES = (".sh", ".bash", ".py", ".pl", ".rb", ".js", ".m")


def find_program(name: str, folder: Path) -> Path:
    """As a shell in `folder` would: a name with a slash is a path, any other is looked for on PATH."""
    path = folder.absolute() / os.path.expanduser(name)  # noqa: PTH111 (pathlib's raises on an unknown user)
    if "/" not in name and (found := shutil.which(name)):
        return Path(found).absolute()
    is_file = _status(path) is not None
    if "/" in name and is_file:
        if not os.access(path, os.X_OK):
            raise CodecError(
                f"the program {path} is not executable. Run chmod +x on it, or name its interpreter first."
            )
        return path
    if is_file:
        raise CodecError(f'the program {name!r} is not on PATH. For the one in {folder}, write "./{name}".')
    advice = "Give each argument as an item of its own." if " " in name else "Install it, or mend its path."
    raise CodecError(f"there is no program {path if '/' in name else f'{name!r} on PATH'}. {advice}")


def _status(path: Path) -> os.stat_result | None:
    """None unless it is a regular file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def _python_modules(root: Path, module: str) -> list[Path]:
    files = source_files(root, module, lambda top: True)
    return [files[name] for name in sorted(files)]


def _named_files(arguments: Sequence[str], folder: Path) -> Iterator[Path]:
    """Whatever may be a file or a program, also within `--config=a.cfg` or a line for `sh -c`.

    A word that only happens to name one costs needless work when that changes; a file missed would give stale points.
    """
    yield find_program(arguments[0], folder)
    words = [
        word
        for argument in arguments[1:]
        for word in dict.fromkeys(
            [argument, argument.partition("=")[2], *re.split(r"""[\s=:,;@|&<>()'"]+""", argument)]
        )
        if word
    ]
    for before, word in pairwise(["", *words]):
        path = folder / word
        if _status(path):
            yield path
            if path.suffix == ".py" and "." not in path.stem:
                yield from _python_modules(path.parent, path.stem)
        elif before == "-m" and re.fullmatch(r"\w+(\.\w+)*", word) and module_file(folder, word.partition(".")[0]):
            yield from _python_modules(folder, f"{word}.__main__")
        elif word[0].isalpha() and "/" not in word and (program := shutil.which(word)):
            yield Path(program)


@lru_cache(maxsize=1 << 16)
def _content_digest(path: Path, *identity: int) -> bytes:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise CodecError(f"cannot read {path}, to tell when it changes: {error.strerror}.") from error


def _digest_of(path: Path) -> bytes:
    """Empty unless it is a regular file."""
    if not (status := _status(path)):
        return b""
    settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NS
    read = _content_digest if settled else _content_digest.__wrapped__
    return read(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _all_named(argument_lists: Sequence[Sequence[str]], folder: Path) -> list[Path]:
    return list(dict.fromkeys(path for arguments in argument_lists for path in _named_files(arguments, folder)))


def programs_digest(argument_lists: Sequence[Sequence[str]], folder: Path) -> str:
    """Sixteen hex digits that change with the content of any program or file that the arguments name."""
    return hashlib.sha256(b"".join(map(_digest_of, _all_named(argument_lists, folder)))).hexdigest()[:16]


def scripts_among(argument_lists: Sequence[Sequence[str]], folder: Path) -> list[Path]:
    def is_script(path: Path) -> bool:
        with path.open("rb") as file:
            return path.suffix in _SCRIPT_SUFFIXES or file.read(2) == b"#!"

    return [path for path in _all_named(argument_lists, folder) if _status(path) and is_script(path)]


def _files_in(top: Path) -> Iterator[Path]:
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


def _dependency(entry: str, folder: Path) -> list[Path]:
    expanded = os.path.expanduser(entry)  # noqa: PTH111 (pathlib's raises on an unknown user)
    if os.path.exists(folder / expanded):  # noqa: PTH110 (pathlib's raises on a name that is too long)
        return [folder / expanded]
    if matches := sorted(glob.glob(expanded, root_dir=folder, recursive=True)):  # noqa: PTH207 (it may be absolute)
        return [folder / match for match in matches]
    if "/" not in entry and (program := shutil.which(entry)):
        return [Path(program)]
    raise CodecError(
        f"options.depends_on: {entry!r} is no file or folder in {folder}, and no program on PATH. Mend it."
    )


def dependencies_digest(entries: Sequence[str], folder: Path) -> str:
    """Sixteen hex digits that change with the files, folders, globs and programs of a label's `depends_on`."""
    digest = hashlib.sha256()
    for top in (path for entry in sorted(set(entries)) for path in _dependency(entry, folder)):
        for path in _files_in(top) if top.is_dir() else [top]:
            digest.update(os.fsencode(path.relative_to(top)) + b"\0" + _digest_of(path))
    return digest.hexdigest()[:16]
