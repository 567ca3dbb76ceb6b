"""What the named image sets hold: one TOML file a set, beside this module."""

import tomllib
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from metrics.core.errors import InputError, suggestion

SET_NAMES = ("kodak", "test116")
VERSION = 1

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Source:
    """A collection that images come from: who made it, and where to ask for it."""

    credit: str
    where: str


@dataclass(frozen=True)
class Entry:
    """One listed image. Of one with no known copy there is only the name, and sometimes the size."""

    name: str
    """Unique in the set: the stem, or source/stem where two sources share a stem."""
    source: str
    stem: str
    size: str | None = None
    identity: str | None = None
    """Model-checked: "confirmed", or "probable" where several pictures or versions go by the name."""
    origin: str | None = None
    """A public copy on GitHub, as owner/repository@commit:path."""
    file_sha256: str | None = None
    """Of the file at `origin`."""
    pixel_sha256: str | None = None
    """Its `pixel_digest`, which a lossless conversion keeps."""
    shows: str | None = None
    """The Kodak picture of which this is a copy, a crop or another version."""


@dataclass(frozen=True)
class Manifest:
    name: str
    title: str
    sources: dict[str, Source]
    entries: tuple[Entry, ...]

    def repeats(self, entry: Entry) -> list[str]:
        """The names of the set's other images that have the same pixels."""
        twins = (other for other in self.entries if other.pixel_sha256 == entry.pixel_sha256 and other != entry)
        return [other.name for other in twins] if entry.pixel_sha256 else []


def load_manifest(name: str) -> Manifest:
    if name not in SET_NAMES:
        raise InputError(f"there is no image set {name!r}. {suggestion(name, SET_NAMES)}")
    return _read(_FOLDER / f"{name}.toml")


@cache
def _read(path: Path) -> Manifest:
    table = tomllib.loads(path.read_text(encoding="utf-8"))
    if table["version"] != VERSION:
        raise InputError(f"{path} is a manifest of version {table['version']}, not {VERSION}. Install evalpipe again.")
    stems = Counter(image["stem"] for image in table["images"])
    entries = tuple(
        Entry(image["stem"] if stems[image["stem"]] == 1 else f"{image['source']}/{image['stem']}", **image)
        for image in table["images"]
    )
    return Manifest(path.stem, table["title"], {key: Source(**row) for key, row in table["sources"].items()}, entries)
