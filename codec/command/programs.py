"""Finds the programs and files that an argument list names, and digests their content."""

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


@lru_cache(maxsize=1024)
def _content_digest(path: Path, *identity: int) -> bytes:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise CodecError(f"cannot read {path}, to tell when it changes: {error.strerror}.") from error


def programs_digest(argument_lists: Sequence[Sequence[str]], folder: Path) -> str:
    """Sixteen hex digits that change with the content of any program or file that the arguments name."""
    digest = hashlib.sha256()
    for path in dict.fromkeys(path for arguments in argument_lists for path in _named_files(arguments, folder)):
        if status := _status(path):
            settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NS
            read = _content_digest if settled else _content_digest.__wrapped__
            digest.update(read(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return digest.hexdigest()[:16]
