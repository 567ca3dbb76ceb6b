"""Finds the images that files, folders and globs stand for, and gives each a short name."""

import glob
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from metrics.core.errors import InputError

_READ = "png apng tif tiff bmp dib pbm pgm ppm pnm pam ras sun im1 im8 im24 im32 jpg jpeg jpe jfif webp gif avif jxl"
_READ += " jp2 j2k j2c jpc jpf jpx jph jhc pgx y4m yuv"
# These are found too, so that reading them says why they are left out. A study must not shrink in silence.
_NOT_READ = "heic heif hif jxr wdp bpg ico raw rgb nv12 yuv420 i420 orf raf rw2 pef srw"
_NOT_READ += " exr hdr pfm psd qoi tga pcx dpx dng cr2 cr3 nef arw"
IMAGE_SUFFIXES = frozenset(f".{suffix}" for suffix in f"{_READ} {_NOT_READ}".split())
# What archivers and file servers add: copies and thumbnails of the real images.
_LITTER_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN")


@dataclass(frozen=True)
class ImageFile:
    name: str
    path: Path


def _is_image_name(name: str) -> bool:
    return not name.startswith(".") and Path(name).suffix.lower() in IMAGE_SUFFIXES


def _refuse_folder(error: OSError) -> None:
    raise InputError(f"cannot list the folder {error.filename}: {error.strerror}.")


def _walk(top: Path) -> Iterator[Path]:
    """Links to folders are followed, each folder once."""
    seen = {top.resolve()}
    for parent, folders, files in os.walk(top, onerror=_refuse_folder, followlinks=True):
        wanted = sorted(name for name in folders if not name.startswith(".") and name not in _LITTER_FOLDERS)
        folders.clear()
        for name in wanted:
            if (real := Path(parent, name).resolve()) not in seen:
                seen.add(real)
                folders.append(name)
        yield from (Path(parent, name) for name in files if _is_image_name(name))


def _expand(pattern: str, base: Path) -> list[Path]:
    if not pattern.strip() or "\0" in pattern:
        raise InputError(f"{pattern!r} is no path. Give an image, a folder or a glob.")
    expanded = os.path.expanduser(pattern)  # noqa: PTH111 (pathlib's raises on an unknown user)
    path = base / expanded
    # A name that exists is taken as it is, even with brackets in it.
    if os.path.isdir(path):  # noqa: PTH112 (pathlib's raises on a name that is too long)
        found = list(_walk(path))
        if not found:
            raise InputError(f"the folder {path} holds no images. Their names end in .png, .tif, .ppm and the like.")
        return found
    if os.path.lexists(path):
        return [path]
    if glob.escape(expanded) == expanded:
        raise InputError(f"there is no image or folder {path}.")
    found = []
    for match in glob.glob(expanded, root_dir=base, recursive=True):  # noqa: PTH207 (pathlib's must be relative)
        if any(part in _LITTER_FOLDERS for part in Path(match).parts):
            continue
        if (base / match).is_dir():
            found.extend(_walk(base / match))
        elif _is_image_name(Path(match).name):
            found.append(base / match)
    if not found:
        raise InputError(f"no image matches {path}.")
    return found


def _tidy(path: Path) -> Path:
    """Without "..", which only the file system can resolve. Other links keep the names that the user gave them."""
    return path.parent.resolve() / path.name if ".." in path.parts else path


def find_images(patterns: Sequence[str], base: Path) -> list[ImageFile]:
    """The images of all patterns, sorted by path, each file once.

    A pattern is a file, a folder (searched recursively) or a glob, relative to `base`. In folders and globs, hidden
    files and those without an image's extension are passed over.
    """
    by_target: dict[str, Path] = {}
    for path in sorted({_tidy(path) for pattern in patterns for path in _expand(pattern, base.absolute())}):
        by_target.setdefault(os.path.realpath(path), path)
    paths = list(by_target.values())
    return [ImageFile(name, path) for name, path in zip(name_images(paths), paths, strict=True)]


def _candidates(path: Path) -> list[str]:
    """Ever longer names for a file. Bytes that are not UTF-8 are spelt out, as in `caf\\xe9`."""
    parts = [os.fsencode(part).decode(errors="backslashreplace") for part in path.parts if part != path.anchor]
    stem = Path(parts[-1]).stem
    return ["/".join([*parts[start:-1], last]) for start in range(len(parts) - 1, -1, -1) for last in (stem, parts[-1])]


def name_images(paths: Sequence[Path]) -> list[str]:
    """A different name for each file: its stem where that is unique, else the shortest path that tells it apart.

    >>> name_images([Path("a/x.png"), Path("b/x.png"), Path("b/y.png"), Path("b/y.tif"), Path("b/z.png")])
    ['a/x', 'b/x', 'y.png', 'y.tif', 'z']
    """
    candidates = {path: _candidates(path) for path in paths}
    claims = Counter(name for names in candidates.values() for name in set(names))
    chosen: dict[Path, str] = {}
    for number, (path, names) in enumerate(candidates.items(), 1):
        # A folder says more than an extension does, so two files of one stem in different folders are named by those.
        ordered = [*names[::2], *names[1::2]]
        chosen[path] = next((name for name in ordered if claims[name] == 1), f"{names[-1]} ({number})")
    return [chosen[path] for path in paths]
