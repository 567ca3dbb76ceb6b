"""YUV4MPEG2 sequences, a frame at a time. The samples are taken as they are stored, whatever their range."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from codec.files.raster import whole_bits
from metrics.core.errors import InputError
from metrics.core.picture import Picture, check_size
from metrics.core.yuv.format import Chroma, PixelFormat, Siting
from metrics.core.yuv.picture import YuvPicture

SIGNATURE = b"YUV4MPEG2"
_COLOR_SPACE = re.compile(r"(mono|420|422|444)(?:(jpeg|mpeg2|paldv)|p?(8|9|1[0-6]))?")
_SITINGS: dict[str, Siting] = {"jpeg": "center", "mpeg2": "left", "paldv": "topleft"}
_MAX_LINE_BYTES = 4096


@dataclass(frozen=True, eq=False)
class Frame:
    planes: tuple[Picture, ...]
    """Y alone, or Y, Cb and Cr, each a grey picture of its own size."""
    subsampling: str
    """One of "mono", "420", "422" and "444"."""
    full_range: bool | None = None
    chroma_siting: Siting | None = None
    """What the header says of these two, if anything."""

    def __post_init__(self) -> None:
        luma = self.planes[0]
        expected = [(shape, luma.peak) for shape in plane_shapes(luma.width, luma.height, self.subsampling)]
        if [(plane.samples.shape, plane.peak) for plane in self.planes] != expected:
            raise InputError(f"these are not the planes of a {luma.width}x{luma.height} {self.subsampling} frame.")

    @classmethod
    def of(cls, picture: YuvPicture) -> "Frame":
        own = picture.pixel_format
        return cls(picture.planes, own.chroma.replace("400", "mono"), own.range == "full", own.chroma_siting)

    def as_picture(self, unless_stated: PixelFormat) -> YuvPicture:
        """Y4M never states a matrix, and need not state a range or a siting."""
        own = replace(
            unless_stated,
            chroma=_chroma(self.subsampling),
            bits=self.planes[0].bit_depth,
            range=unless_stated.range if self.full_range is None else "full" if self.full_range else "limited",
            chroma_siting=self.chroma_siting or unless_stated.chroma_siting,
        )
        return YuvPicture([plane.samples for plane in self.planes], own)


def _chroma(subsampling: str) -> Chroma:
    return cast(Chroma, subsampling.replace("mono", "400"))


def plane_shapes(width: int, height: int, subsampling: str) -> list[tuple[int, int]]:
    """The height and width of each plane."""
    return PixelFormat(_chroma(subsampling)).shapes(width, height)


def _stored_type(bits: int) -> np.dtype[np.uint8 | np.uint16]:
    return np.dtype("u1" if bits == 8 else "<u2")


def _frames(file: BinaryIO) -> Iterator[Frame]:
    line = file.readline(_MAX_LINE_BYTES)
    if not line.startswith(SIGNATURE):
        raise InputError("it is not a Y4M file.")
    words = line.decode("latin-1").split()[1:]
    fields = {word[0]: word[1:] for word in words}
    if not line.endswith(b"\n") or not all(fields.get(key, "").isdecimal() for key in "WH"):
        raise InputError("the Y4M header is damaged or cut short.")
    width, height = int(fields["W"]), int(fields["H"])
    check_size(width, height)
    space = _COLOR_SPACE.fullmatch(fields.get("C", "420"))
    if space is None:
        raise InputError(f"its colour space is {fields['C']}, but mono, 420, 422 and 444 of 8 to 16 bits are read.")
    subsampling, bits = space[1], int(space[3] or 8)
    full_range = True if "XCOLORRANGE=FULL" in words else False if "XCOLORRANGE=LIMITED" in words else None

    for number in count(1):
        line = file.readline(_MAX_LINE_BYTES)
        if not line and number > 1:
            return
        if not re.fullmatch(rb"FRAME( .*)?\n", line):
            raise InputError(f"frame {number} does not start with FRAME." if line else "it has no frames.")
        planes = []
        for shape in plane_shapes(width, height, subsampling):
            samples = np.empty(shape, _stored_type(bits))
            if file.readinto(samples.data) < samples.nbytes:  # type: ignore[attr-defined]
                raise InputError(f"it is cut short in frame {number}.")
            planes.append(Picture(samples, (1 << bits) - 1))
        yield Frame(tuple(planes), subsampling, full_range, _SITINGS.get(space[2]))


def read_y4m(path: Path) -> Iterator[Frame]:
    """Each frame in turn; there is at least one. Only the current frame is in memory."""
    try:
        with path.open("rb") as file:
            yield from _frames(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error


def read_one_frame(path: Path) -> Frame:
    """The message of an `InputError` gives the cause; the caller adds the file's name."""
    with path.open("rb") as file:
        frame, *others = islice(_frames(file), 2)
    if others:
        raise InputError("it has more than one frame. Save one, as with ffmpeg -i IN -frames:v 1 OUT.y4m.")
    return frame


def _header(frame: Frame) -> bytes:
    luma = frame.planes[0]
    bits = whole_bits(luma, "Y4M")
    if bits < 8:
        raise InputError(f"Y4M holds 8 to 16 bits a sample, not {bits}. PNM holds any depth.")
    if bits > 8:
        space = f"mono{bits}" if frame.subsampling == "mono" else f"{frame.subsampling}p{bits}"
    else:
        # Never "paldv" for a siting at the top left: libaom would resample the chroma.
        siting = "jpeg" if frame.chroma_siting in (None, "center") else "mpeg2"
        space = frame.subsampling + siting * (frame.subsampling == "420")
    extent = {True: " XCOLORRANGE=FULL", False: " XCOLORRANGE=LIMITED", None: ""}[frame.full_range]
    return SIGNATURE + f" W{luma.width} H{luma.height} F25:1 Ip A1:1 C{space}{extent}\n".encode()


def write_y4m(file: BinaryIO, frames: Iterable[Frame]) -> None:
    """Write frames of one layout, at a nominal 25 a second."""
    header = None
    for frame in frames:
        if header is None:
            file.write(header := _header(frame))
        elif _header(frame) != header:
            raise InputError("the frames of a Y4M file must agree in size, subsampling, depth and range.")
        file.write(b"FRAME\n")
        for plane in frame.planes:
            file.write(plane.samples.astype(_stored_type(plane.bit_depth), copy=False).tobytes())
