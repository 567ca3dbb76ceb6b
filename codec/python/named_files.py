"""The files that the parameters of a user's codec name, such as checkpoints. They are part of its version."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from codec.digests import regular_file, tree_listing

# Any word may happen to name a folder, and /tmp is no part of a model.
_MAY_BE_A_FOLDER = re.compile(r"checkpoint|ckpt|weight|model|pretrained", re.I)
_IS_WRITTEN = re.compile(r"(?:^|[_-])(?:log|out|output|trace|dump)(?:[_-]?(?:file|path|dir))?$", re.I)


def named_files(params: Mapping[str, Any], folder: Path) -> list[Path]:
    """Each from `folder`, or failing that from the current one, where a codec in our environment may open it."""
    found = []
    for key, given in params.items():
        for value in given if isinstance(given, list) else [given]:
            if (
                not isinstance(value, str)
                or value.strip("./") == ""
                or value.endswith(".log")
                or _IS_WRITTEN.search(key)
            ):
                continue
            places = (start / os.path.expanduser(value) for start in (folder, Path()))  # noqa: PTH111 (pathlib's may raise)
            found += [
                path.absolute()
                for path in places
                if regular_file(path) or (_MAY_BE_A_FOLDER.search(key) and os.path.isdir(path))  # noqa: PTH112
            ][:1]
    return found


class Content(NamedTuple):
    """What a named file or folder held when a run was planned."""

    path: Path
    size_bytes: int
    digest: bytes

    @classmethod
    def of(cls, path: Path) -> "Content":
        status = regular_file(path)
        return cls(path, status.st_size if status else 0, hashlib.sha256(tree_listing(path)).digest())

    def still_holds(self) -> bool:
        """A file that has only grown is one that the codec writes, such as a log."""
        now = Content.of(self.path)
        if now.digest == self.digest or now.size_bytes <= self.size_bytes:
            return now.digest == self.digest
        start, left = hashlib.sha256(), self.size_bytes
        with self.path.open("rb") as file:
            while left and (piece := file.read(min(left, 1 << 20))):
                start.update(piece)
                left -= len(piece)
        return hashlib.sha256(b".\0" + start.digest()).digest() == self.digest
