"""A study's images: found, read once to check them, and identified by their pixels."""

from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

from codec.files.raw import Geometry
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.yuv.format import PixelFormat
from metrics.core.yuv.picture import Conversion, YuvPicture, with_neutral_chroma
from metrics.registry import BUILT_IN, get_metric
from pipeline.images.datasets import load_set, recognise
from pipeline.images.digest import pixel_digest
from pipeline.images.discovery import find_images, name_images
from pipeline.images.files import read_described
from pipeline.images.manifests import SET_NAMES
from pipeline.store.schema import TEST, TRAIN
from pipeline.study.model import Color, Label, Model, Study
from pipeline.text.phrases import counted, first_few

_READERS = 4
_MOST_LISTED = 100


class SourceImage(Model):
    name: str
    split: str
    path: Path
    width: int
    height: int
    channels: int
    peak: int
    digest: str
    """Of the pixels as read."""
    luma_digest: str
    notes: tuple[str, ...] = ()
    planes: PixelFormat | None = None
    """For a file of planes."""
    conversion_version: str = ""
    """That of the conversion which gives such a file's RGB."""

    def digest_for(self, color: Color) -> str:
        """Of the pixels that a codec is given."""
        return self.luma_digest if color == "luma" else self.digest

    def key_text(self, color: Color) -> str:
        """What stored work on it is keyed by."""
        return self.luma_digest if color == "luma" else self.digest + self.conversion_version

    def given_as(self, color: Color, conversion: Conversion | None) -> PixelFormat | None:
        """The planes that a label's codec is given and is scored against. None where it has RGB or grey samples."""
        if self.planes is not None and color != "luma":
            return self.planes
        if conversion is None:
            return None
        made = conversion.format_for(1 if color == "luma" else self.channels, self.peak.bit_length())
        return made if self.planes is None else replace(self.planes, chroma=made.chroma)

    def scored_on(self, label: Label) -> PixelFormat | None:
        """`given_as`, but the Y plane of a file of planes counts as such even where it is handed over as grey."""
        return self.given_as(label.color, label.conversion) or (self.planes and replace(self.planes, chroma="400"))


def load_picture(
    image: SourceImage, color: Color, background: tuple[int, int, int] | None, conversion: Conversion | None = None
) -> Picture:
    """What a codec is given. Raises `InputError` if the file no longer holds the pixels that were planned for."""
    geometry = Geometry.of(image.width, image.height, image.planes) if image.planes else Geometry()
    picture = read_described(image.path, background, geometry).picture
    picture = picture.luma() if color == "luma" else picture
    if pixel_digest(picture) != image.digest_for(color):
        raise InputError(f"{image.path}: the image changed after the run began. Run the study again.")
    planes = image.given_as(color, conversion)
    if planes is None or isinstance(picture, YuvPicture):
        return picture
    return with_neutral_chroma(picture.samples, planes) if image.planes else YuvPicture.from_picture(picture, planes)


@dataclass
class Sources:
    study: Study
    """As its images make it: where all are files of planes, their chroma is coded unless `color` says otherwise."""
    images: list[SourceImage] = field(default_factory=list)
    coverage: dict[str, str] = field(default_factory=dict)
    """For a split that is all from one known set: how many of how many."""
    warnings: list[str] = field(default_factory=list)

    def of(self, split: str) -> list[SourceImage]:
        return [image for image in self.images if image.split == split]


def _find(study: Study, split: str, warnings: list[str]) -> dict[Path, str | None]:
    """Each file, with its name if a named set gives it one."""
    files: dict[Path, str | None] = {}
    for pattern in study.images if split == TRAIN else study.test_images:
        if pattern not in SET_NAMES or (study.folder / pattern).exists():
            files |= {file.path: None for file in find_images([pattern], study.folder)}
            continue
        known = load_set(pattern)
        if not known.files and split == TRAIN:
            raise InputError(
                f"none of the {known.listed} images of the set {pattern!r} is on this machine. {known.advice} "
                "Or name your own images with --images PATH."
            )
        if len(known.files) < known.listed:
            warnings.append(f"{len(known.files)} of the {known.listed} images of {pattern} are at hand. {known.advice}")
        files |= {path: name for name, path in known.files}
    return files


def _names(files: dict[Path, str | None]) -> dict[Path, str]:
    by_path = dict(zip(files, name_images(list(files)), strict=True))
    preferred = {path: name or by_path[path] for path, name in files.items()}
    return preferred if len(set(preferred.values())) == len(preferred) else by_path


def _inspect(name: str, split: str, path: Path, study: Study) -> SourceImage | str:
    try:
        image = read_described(path, study.background, study.yuv.geometry())
    except InputError as error:
        return str(error)
    picture = image.picture
    digest = pixel_digest(picture)
    return SourceImage(
        name=name,
        split=split,
        path=path,
        width=picture.width,
        height=picture.height,
        channels=picture.channels,
        peak=picture.peak,
        digest=digest,
        luma_digest=digest if (luma := picture.luma()) is picture else pixel_digest(luma),
        notes=image.notes,
        planes=picture.pixel_format if isinstance(picture, YuvPicture) else None,
        conversion_version=Conversion.declared.text if isinstance(picture, YuvPicture) else "",
    )


def _coverage(images: list[SourceImage]) -> str | None:
    matches = [{(known.set, known.listed) for known in recognise(image.digest)} for image in images]
    for (name, listed), count in Counter(match for found in matches for match in found).most_common(1):
        if count == len(images) <= listed:
            return f"{count} of the {listed} images of {name}"
    return None


def _repeats(sources: Sources) -> list[str]:
    """Warnings of images that count twice, and of test images that are not held out."""
    warnings = []
    color: Color = "luma" if all(label.color == "luma" for label in sources.study.labels) else "ycbcr"
    for split, title in ((TRAIN, "image"), (TEST, "test image")):
        names = defaultdict(list)
        for image in sources.of(split):
            names[image.digest_for(color)].append(image.name)
        if repeats := [first_few(equal, 3, " = ") for equal in names.values() if len(equal) > 1]:
            warnings.append(
                f"{counted(len(repeats), 'repeated ' + title)}, each counted as often as it stands: "
                f"{first_few(repeats, 5, '; ')}."
            )

    same_pixels = {image.luma_digest: image.name for image in sources.of(TRAIN)}
    same_scene = {known.name: image.name for image in sources.of(TRAIN) for known in recognise(image.digest)}
    leaks = []
    for image in sources.of(TEST):
        shown = [same_scene[known.shows] for known in recognise(image.digest) if known.shows in same_scene]
        if image.luma_digest in same_pixels:
            leaks.append(f"{image.name} = {same_pixels[image.luma_digest]}")
        elif shown:
            leaks.append(f"{image.name} is a version of {shown[0]}")
    if leaks:
        warnings.append(
            f"test images that are also in the training set, and so not held out: {first_few(leaks, 5, '; ')}."
        )
    return warnings


def _lost_chroma(sources: Sources) -> list[str]:
    study = sources.study
    metrics = [
        metric.name for metric in study.metrics if metric.reads in ("chroma", "rgb") and metric.reference in BUILT_IN
    ]
    grey = [label.name for label in study.labels if label.color == "luma"]
    if not (metrics and grey and any(image.channels == 3 for image in sources.images)):
        return []
    takes_grey = any(get_metric(name).asks_for_color for name in metrics)
    loss = "no colour to judge" if takes_grey else "no value"
    return [
        f"{first_few(metrics)} will have {loss} for {first_few(grey)}, since the images are coded in grey. "
        'Set color = "ycbcr" in the study.'
    ]


def load_sources(study: Study) -> Sources:
    """Find and read every image. All that are unreadable are listed together, in an error or a warning."""
    if not study.images:
        raise InputError(f'study {study.name} has no images. Set images = ["FOLDER"] in it, or pass --images PATH.')
    sources = Sources(study)
    found = {split: _find(study, split, sources.warnings) for split in (TRAIN, TEST)}
    names = _names(found[TRAIN] | found[TEST])
    excluded = {
        path: None
        for path in found[TRAIN]
        if any(fnmatchcase(name, pattern) for pattern in study.exclude for name in (names[path], path.stem, path.name))
    }
    if excluded:
        sources.warnings.append(f"left out by the study's 'exclude': {first_few([names[path] for path in excluded])}.")
    wanted = [(split, path) for split in found for path in found[split] if split == TEST or path not in excluded]
    with ThreadPoolExecutor(_READERS) as pool:
        results = list(pool.map(lambda entry: _inspect(names[entry[1]], entry[0], entry[1], study), wanted))

    sources.images = [result for result in results if isinstance(result, SourceImage)]
    unreadable = [result for result in results if isinstance(result, str)]
    if unreadable and not (study.skip_unreadable and sources.of(TRAIN)):
        listing = "".join(f"\n  - {problem}" for problem in unreadable)
        advice = "Mend them, or go on without them: --skip-unreadable." if sources.of(TRAIN) else "None is left to use."
        if any("transparen" in problem for problem in unreadable):
            advice += ' To flatten transparency, set background = "white" in the study.'
        raise InputError(f"{len(unreadable)} of {len(wanted)} images cannot be read:{listing}\n{advice}")
    if not sources.of(TRAIN):
        raise InputError(f"study {study.name}: 'exclude' leaves no image. Change it, or name other images.")
    if all(image.planes for image in sources.images):
        sources.study = study.in_color()
    sources.warnings += [f"skipped {problem}" for problem in unreadable[:_MOST_LISTED]]
    if len(unreadable) > _MOST_LISTED:
        sources.warnings.append(f"skipped {len(unreadable) - _MOST_LISTED:,} more images that cannot be read.")
    sources.warnings += [*_repeats(sources), *_lost_chroma(sources)]
    sources.warnings += [f"[curves.{curve.name}] {note}." for curve in study.curves for note in curve.notes]
    sources.coverage = {split: text for split in found if (text := _coverage(sources.of(split)))}
    return sources
