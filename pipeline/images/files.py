"""Image files as people have them, read into pictures and written from them."""

import io
import re
import stat
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from codec.files.exif import upright
from codec.files.formats import HEAD_BYTES, check_format, read_raster
from codec.files.png import write_png
from codec.files.pnm import write_pnm
from codec.files.raster import Alpha, Raster, rescale
from codec.files.raw import Geometry, read_raw, write_raw
from codec.files.y4m import SIGNATURE, Frame, read_one_frame, write_y4m
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.yuv.picture import YuvPicture
from pipeline.aside import write_file

Background = tuple[int, int, int]
"""Red, green and blue, from 0 to 255 whatever the image's peak."""

FLATTENED = "has transparency, which is flattened on "

_NAMED_BACKGROUNDS = {"white": (255, 255, 255), "black": (0, 0, 0)}


@dataclass(frozen=True)
class Image:
    """An upright, opaque picture. Each note completes a sentence that starts with the file's name."""

    picture: Picture
    notes: tuple[str, ...] = ()


def parse_background(text: str) -> Background:
    """A colour given as "white", "black", "#rrggbb" or "R,G,B"."""
    word = text.strip().lower()
    if word in _NAMED_BACKGROUNDS:
        return _NAMED_BACKGROUNDS[word]
    if re.fullmatch(r"#[0-9a-f]{6}", word):
        red, green, blue = bytes.fromhex(word[1:])
        return red, green, blue
    if re.fullmatch(r"[0-9]{1,3}( *, *[0-9]{1,3}){2}", word):
        red, green, blue = map(int, word.split(","))
        if max(red, green, blue) <= 255:
            return red, green, blue
    raise InputError(f"the background {text!r} is no colour. Give white, black, #rrggbb, or R,G,B from 0 to 255.")


def _flatten(picture: Picture, alpha: Alpha, background: Background) -> Picture:
    """Porter and Duff's "over", on the stored values. Grey stays grey unless the background is coloured."""
    color = rescale(np.array(background, np.uint8), 255, picture.peak)
    if picture.channels == 1 and len(set(background)) == 1:
        color = color[:1]
    opacity = np.atleast_3d(alpha.samples).astype(np.uint64)
    front = np.atleast_3d(picture.samples) * (np.uint64(alpha.peak) if alpha.premultiplied else opacity)
    mixed = np.minimum((front + color * (alpha.peak - opacity) + alpha.peak // 2) // alpha.peak, picture.peak)
    return Picture(mixed[..., 0] if color.size == 1 else mixed, picture.peak)


def is_y4m(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def y4m_picture(frame: Frame, path: Path, given: Geometry) -> YuvPicture:
    """Most writers put "420jpeg" in the header whatever the siting, so one that is given counts before it."""
    stated = replace(frame, chroma_siting=given.chroma_siting or frame.chroma_siting)
    return stated.as_picture(Geometry.in_name(path.stem).over(given).pixel_format)


def _raster(path: Path, geometry: Geometry) -> Raster:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError("it is a folder, not an image." if stat.S_ISDIR(mode) else "it is not a regular file.")
    if is_y4m(path):
        return Raster(y4m_picture(read_one_frame(path), path, geometry))
    if path.suffix.lower() == ".yuv":
        picture, notes = read_raw(path, geometry)
        return Raster(picture, notes=tuple(notes))
    with path.open("rb") as file:
        check_format(file.read(HEAD_BYTES))  # A video given by mistake is refused before it fills the memory.
    return read_raster(path.read_bytes())


def read_image(path: Path | str, *, background: Background | None = None) -> Image:
    """Read a file of any supported format, with all of its bits. Safe to call from several threads.

    An image with real transparency is flattened on `background`, and refused without one. Y4M and raw YUV give a
    `YuvPicture`.
    """
    return read_described(Path(path), background, Geometry())


def read_described(path: Path, background: Background | None, geometry: Geometry) -> Image:
    """`read_image`, with what a file of planes may not say of itself."""
    try:
        raster = _raster(path, geometry)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error
    picture, notes = raster.picture, list(raster.notes)
    if raster.alpha is not None and raster.alpha.opaque:
        notes.append("has an opaque alpha channel, which is dropped")
    elif raster.alpha is not None:
        if background is None:
            raise InputError(
                f"cannot read {path}: it has real transparency. State a background to flatten it on, such as white."
            )
        picture = _flatten(picture, raster.alpha, background)
        notes.append(f"{FLATTENED}#{bytes(background).hex()}")
    if 2 <= raster.orientation <= 8:
        picture = Picture(upright(picture.samples, raster.orientation), picture.peak)
        notes.append(f"is turned upright from EXIF orientation {raster.orientation}")
    if isinstance(picture, YuvPicture):
        # Neutral chroma lies at half of the peak, whatever the picture shows.
        if picture.bit_depth > 8 and max(int(array.max()) for array in picture.arrays) <= picture.peak // 4:
            notes.append(f"is read as {picture.bit_depth}-bit, but all its samples are in the lowest quarter of that")
    elif picture.peak == 65_535 and picture.samples.max() < 4096:
        notes.append("uses at most 12 of its 16 bits, but states no lower peak: it is scored with a peak of 65535")
    return Image(picture, tuple(notes))


def _file_bytes(picture: Picture, suffix: str) -> bytes:
    if isinstance(picture, YuvPicture) and suffix == ".yuv":
        return write_raw(picture)
    if isinstance(picture, YuvPicture) and suffix == ".y4m":
        write_y4m(file := io.BytesIO(), [Frame.of(picture)])
        return file.getvalue()
    if suffix == ".png":
        return write_png(picture)
    if suffix == ".pgm" and picture.channels == 3:
        raise InputError("PGM is for grey images, and this one is RGB. Name it .ppm or .png.")
    if suffix in (".pgm", ".ppm", ".pnm"):
        return write_pnm(picture)
    if suffix in (".tif", ".tiff"):
        from codec.files.tiff import write_tiff

        return write_tiff(picture)
    if suffix == ".bmp":
        from codec.files.eight_bit import write_bmp

        return write_bmp(picture)
    raise InputError("the name must end in .png, .pgm, .ppm, .pnm, .tif, .tiff or .bmp, which lose nothing.")


def write_image(path: Path | str, picture: Picture) -> None:
    """Write the format that the extension names, so that `read_image` gives back the same samples and peak."""
    path = Path(path)
    try:
        data = _file_bytes(picture, path.suffix.lower())
    except InputError as error:
        raise InputError(f"cannot write {path}: {error}") from error
    write_file(path, data)
