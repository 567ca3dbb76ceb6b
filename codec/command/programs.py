"""Finds the programs and files that an argument list names, and digests their content."""

import glob
import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from codec.base import CodecError
from codec.digests import file_digest, regular_file, tree_listing
from metrics.core.plugins.sources import module_file, source_files

_SCRIPT_SUFFIXES = (".sh", ".bash", ".py", ".pl", ".rb", ".js", ".m")


def find_program(name: str, folder: Path) -> Path:
    """As a shell in `folder` would: a name with a slash is a path, any other is looked for on PATH."""
    path = folder.absolute() / os.path.expanduser(name)  # noqa: PTH111 (pathlib's raises on an unknown user)
    if "/" not in name and (found := shutil.which(name)):
        return Path(found).absolute()
    is_file = regular_file(path) is not None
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
        if regular_file(path):
            yield path
            if path.suffix == ".py" and "." not in path.stem:
                yield from _python_modules(path.parent, path.stem)
        elif before == "-m" and re.fullmatch(r"\w+(\.\w+)*", word) and module_file(folder, word.partition(".")[0]):
            yield from _python_modules(folder, f"{word}.__main__")
        elif word[0].isalpha() and "/" not in word and (program := shutil.which(word)):
            yield Path(program)


def _all_named(argument_lists: Sequence[Sequence[str]], folder: Path) -> list[Path]:
    return list(dict.fromkeys(path for arguments in argument_lists for path in _named_files(arguments, folder)))


def programs_digest(argument_lists: Sequence[Sequence[str]], folder: Path) -> str:
    """Sixteen hex digits that change with the content of any program or file that the arguments name."""
    return hashlib.sha256(b"".join(map(file_digest, _all_named(argument_lists, folder)))).hexdigest()[:16]


def scripts_among(argument_lists: Sequence[Sequence[str]], folder: Path) -> list[Path]:
    def is_script(path: Path) -> bool:
        with path.open("rb") as file:
            return path.suffix in _SCRIPT_SUFFIXES or file.read(2) == b"#!"

    return [path for path in _all_named(argument_lists, folder) if regular_file(path) and is_script(path)]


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
        digest.update(tree_listing(top))
    return digest.hexdigest()[:16]
