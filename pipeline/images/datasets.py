"""The named image sets: which of their images are in the data folder. Nothing here writes or uses the network."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import platformdirs

from metrics.core.errors import InputError
from pipeline.images.digest import pixel_digest
from pipeline.images.files import read_image
from pipeline.images.manifests import SET_NAMES, Entry, Manifest, load_manifest

State = Literal["verified", "unverified", "differs", "missing"]

# With no checksum to go by, only these formats are taken for an original.
LOSSLESS_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".pnm", ".pam", ".ras", ".sun")


@dataclass(frozen=True)
class Holding:
    """What the data folder has for a listed image. A file that "differs" has other pixels or is damaged."""

    entry: Entry
    state: State
    path: Path | None

    @property
    def at_hand(self) -> bool:
        return self.state in ("verified", "unverified")


@dataclass(frozen=True)
class ImageSet:
    manifest: Manifest
    holdings: tuple[Holding, ...]

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def listed(self) -> int:
        return len(self.holdings)

    @property
    def files(self) -> list[tuple[str, Path]]:
        """The name and path of each image at hand. A name does not depend on which others are at hand."""
        return [(held.entry.name, held.path) for held in self.holdings if held.at_hand and held.path]

    @property
    def lacking(self) -> list[Entry]:
        return [held.entry for held in self.holdings if not held.at_hand]

    def names(self, state: State) -> list[str]:
        return [held.entry.name for held in self.holdings if held.state == state]

    @property
    def advice(self) -> str:
        """What to type to get the rest; empty when the set is whole."""
        public = sum(entry.origin is not None for entry in self.lacking)
        private = len(self.lacking) - public
        command = f"evalpipe data {self.name}"
        sentences = []
        if differing := self.names("differs"):
            sentences.append(f"Left out, as damaged or not the listed image: {', '.join(differing)}.")
        if public:
            sentences.append(f"`{command} --download` fetches {public} of the {len(self.lacking)} not at hand.")
        if private:
            sentences.append(f"No public copy is known of {private}: `{command}` says where to ask.")
        if self.lacking:
            sentences.append(f"`{command} --adopt FOLDER` takes copies that you have.")
        return " ".join(sentences)


@dataclass(frozen=True)
class KnownImage:
    """An image's place in a set of `listed` images, and the Kodak picture that it is a version of, if any."""

    set: str
    name: str
    listed: int
    shows: str | None


def data_folder() -> Path:
    chosen = os.environ.get("EVALPIPE_DATA")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_data_path("evalpipe")


def folder_of(manifest: Manifest, entry: Entry) -> Path:
    folder = data_folder() / manifest.name
    return folder / entry.source if len(manifest.sources) > 1 else folder


def files_of(manifest: Manifest, entry: Entry) -> list[Path]:
    """The files that bear an image's name in its folder, in any format."""
    folder = folder_of(manifest, entry)
    return sorted(path for path in folder.glob(f"{entry.stem}.*") if path.stem == entry.stem and path.is_file())


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def load_set(name: str) -> ImageSet:
    """A set as the data folder has it now, with every file checked."""
    manifest = load_manifest(name)
    return ImageSet(manifest, tuple(_holding(entry, files_of(manifest, entry)) for entry in manifest.entries))


def recognise(digest: str) -> list[KnownImage]:
    """Every listed image with this `pixel_digest`, which is that of the image as read, before any luma conversion."""
    return [
        KnownImage(manifest.name, entry.name, len(manifest.entries), entry.shows)
        for manifest in map(load_manifest, SET_NAMES)
        for entry in manifest.entries
        if entry.pixel_sha256 == digest
    ]


def _holding(entry: Entry, paths: list[Path]) -> Holding:
    for path in paths:
        if _fits(entry, path):
            return Holding(entry, "verified" if entry.pixel_sha256 else "unverified", path)
    return Holding(entry, "differs", paths[0]) if paths else Holding(entry, "missing", None)


def _fits(entry: Entry, path: Path) -> bool:
    try:
        if file_digest(path) == entry.file_sha256:
            return True
        picture = read_image(path).picture
    except (InputError, OSError):
        return False
    if entry.pixel_sha256:
        return pixel_digest(picture) == entry.pixel_sha256
    return path.suffix.lower() in LOSSLESS_SUFFIXES and entry.size in (None, f"{picture.width}x{picture.height}")
