"""Fills the data folder with a set's images, from their public copies or from a folder of the user's."""

import secrets
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote, urlsplit

import pooch

from metrics.core.errors import InputError
from pipeline.images.datasets import LOSSLESS_SUFFIXES, ImageSet, data_folder, files_of, folder_of
from pipeline.images.digest import pixel_digest
from pipeline.images.discovery import find_images
from pipeline.images.files import read_image
from pipeline.images.manifests import Entry, Manifest

PUBLIC_BASE = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 30
# So many failures in a row mean that the server is out of reach, and that trying the rest would only waste time.
_FAILURES_TO_GIVE_UP = 3


@dataclass(frozen=True)
class Outcome:
    """Whether an image was taken into the data folder, and from where or why not."""

    name: str
    taken: bool
    detail: str


@dataclass(frozen=True)
class _Candidate:
    path: Path
    size: str
    digest: str


def address(origin: str, base: str | None = None) -> str:
    """Where a file of a GitHub repository is served.

    >>> address("owner/photos@1a2b:misc/a b.png", "http://mirror/raw/")
    'http://mirror/raw/owner/photos/1a2b/misc/a%20b.png'
    """
    repository, _, version = origin.partition("@")
    commit, _, path = version.partition(":")
    return f"{(base or PUBLIC_BASE).rstrip('/')}/{repository}/{commit}/{quote(path)}"


def download(image_set: ImageSet, mirror: str | None = None) -> Iterator[Outcome]:
    """Fetch each lacking image that has a public copy. Only a file with the listed checksum is kept."""
    if mirror is not None:
        _check_mirror(mirror)
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS, chunk_size=1 << 16)
    unanswered = 0
    for entry in image_set.lacking:
        if entry.origin is None:
            continue
        url = address(entry.origin, mirror)
        shown = _without_password(url)
        with tempfile.TemporaryDirectory(prefix="evalpipe-download-") as scratch:
            name = PurePosixPath(entry.origin).name
            try:
                fetched = pooch.retrieve(url, f"sha256:{entry.file_sha256}", name, scratch, downloader=downloader)
            except OSError as error:  # The errors of `requests` are of this kind.
                response = getattr(error, "response", None)
                unanswered = unanswered + 1 if response is None else 0
                cause = type(error).__name__ if response is None else f"HTTP status {response.status_code}"
                yield Outcome(entry.name, False, f"{shown} could not be fetched ({error.strerror or cause})")
                if unanswered == _FAILURES_TO_GIVE_UP:
                    return
            except ValueError:
                unanswered = 0
                yield Outcome(entry.name, False, f"{shown} does not have the listed checksum, and was not kept")
            else:
                unanswered = 0
                yield _install(image_set.manifest, entry, Path(fetched), f"from {shown}")


def adopt(image_set: ImageSet, folder: Path) -> Iterator[Outcome]:
    """Copy lacking images from a folder: by their pixels, or by name where the manifest has no checksum."""
    paths = [found.path for found in find_images([str(folder)], Path.cwd())]
    if not image_set.lacking:
        return
    manifest = image_set.manifest
    listed = {entry.pixel_sha256 for entry in manifest.entries}
    by_pixels: dict[str, Path] = {}
    by_stem: dict[str, list[_Candidate]] = defaultdict(list)
    unreadable: dict[str, str] = {}
    for path in paths:
        try:
            picture = read_image(path).picture
        except InputError as error:
            unreadable[path.stem.casefold()] = str(error)
            continue
        digest = pixel_digest(picture)
        # A file that is known to be one listed image cannot stand in for another of the same name.
        if digest in listed:
            by_pixels.setdefault(digest, path)
        else:
            by_stem[path.stem.casefold()].append(_Candidate(path, f"{picture.width}x{picture.height}", digest))

    for entry in image_set.lacking:
        stem = entry.stem.casefold()
        if entry.pixel_sha256 and (match := by_pixels.get(entry.pixel_sha256)):
            yield _install(manifest, entry, match, f"from {match}")
        elif by_stem[stem]:
            yield _adopt_by_name(manifest, entry, by_stem[stem])
        elif stem in unreadable:
            yield Outcome(entry.name, False, unreadable[stem])


def _adopt_by_name(manifest: Manifest, entry: Entry, candidates: list[_Candidate]) -> Outcome:
    def refusal(cause: str) -> Outcome:
        return Outcome(entry.name, False, f"{candidates[0].path} {cause}")

    if entry.pixel_sha256:
        return refusal("has its name, but other pixels")
    if entry.name != entry.stem and entry.size is None:
        filed = [one for one in candidates if _source_of(one.path, manifest) == entry.source]
        if not filed:
            return refusal(f"has a name that several sources use. If it is this one, put it in a folder {entry.source}")
        candidates = filed
    fitting = [one for one in candidates if entry.size in (None, one.size)]
    if not fitting:
        return refusal(f"is {candidates[0].size}, not {entry.size}")
    candidates = fitting
    lossless = [one for one in candidates if one.path.suffix.lower() in LOSSLESS_SUFFIXES]
    if not lossless:
        return refusal("is in a format that may be lossy, so it is not taken for the original")
    candidates = lossless
    if rival := next((one for one in candidates if one.digest != candidates[0].digest), None):
        return refusal(f"and {rival.path} both have its name, and differ. Adopt the right file alone")
    return _install(manifest, entry, candidates[0].path, f"from {candidates[0].path}, by name alone (unverified)")


def _source_of(path: Path, manifest: Manifest) -> str | None:
    """The source that the nearest folder above a file is named after, as in CSIQ/src_imgs/bridge.png."""
    words = ("".join(c if c.isalpha() else " " for c in parent.name.casefold()).split() for parent in path.parents)
    return next((word for name in words for word in name if word in manifest.sources), None)


def _install(manifest: Manifest, entry: Entry, source: Path, detail: str) -> Outcome:
    folder = folder_of(manifest, entry)
    token = secrets.token_hex(4)
    aside = folder / f".{token}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            shutil.copyfile(source, aside)
            for wrong in files_of(manifest, entry):
                kept = wrong.rename(f"{wrong}.replaced-{token}")
                detail += f"; the file that was there is now {kept}"
            aside.replace(folder / f"{entry.stem}{source.suffix.lower()}")
        finally:
            aside.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write to the data folder {data_folder()}: {error.strerror}. Set EVALPIPE_DATA to another."
        ) from error
    return Outcome(entry.name, True, detail)


def _check_mirror(mirror: str) -> None:
    try:
        parts = urlsplit(mirror)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError("a mirror's address looks like https://host/path. For a folder, use --adopt.")


def _without_password(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
