"""Writing a user's file so that it is either whole or as it was."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from metrics.core.errors import InputError


@contextmanager
def written_aside(path: Path, drafts: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on disk, and not otherwise.

    Until then it lies in `drafts`, by default beside the target. A link is followed, not replaced.
    """
    path = Path(os.path.realpath(path))
    draft = (drafts or path.parent) / f".evalpipe-{secrets.token_hex(8)}"
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def output_file(path: Path) -> Iterator[BinaryIO]:
    """`written_aside`, with a failure as an `InputError`."""
    try:
        with written_aside(path) as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from None


def write_file(path: Path, content: bytes) -> None:
    with output_file(path) as file:
        file.write(content)


def check_target(source: Path, target: Path) -> None:
    """Refuse to rename a file over the input, a folder or a device."""
    if not target.exists():
        return
    if not target.is_file():
        raise InputError(f"cannot write {target}: it is not a regular file. Give the name of a file.")
    if source.exists() and target.samefile(source):
        raise InputError(f"cannot write {target}: it is the input. Give another name.")
