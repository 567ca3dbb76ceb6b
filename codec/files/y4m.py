"""YUV4MPEG2 sequences, a frame at a time. The samples are taken as they are stored, whatever their range."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO

import numpy as np

from codec.files.raster import whole_bits
from metrics.core.errors import InputError
from metrics.core.picture import Picture, check_size

SIGNATURE = b"YUV4MPEG2"
# How many luma samples one chroma sample spans, down and across.
_CHROMA_SPAN = {"420": (2, 2), "422": (1, 2), "444": (1, 1)}
_COLOR_SPACE = re.compile(r"(mono|420|422|444)(?:jpeg|mpeg2|paldv|p?(8|9|1[0-6]))?")
_MAX_LINE_BYTES = 4096


@dataclass(frozen=True, eq=False)
class Frame:
    planes: tuple[Picture, ...]
    """Y alone, or Y, Cb and Cr, each a grey picture of its own size."""
    subsampling: str
    """One of "mono", "420", "422" and "444"."""
    full_range: bool | None = None
    """What the header says of the range, if anything."""

    def __post_init__(self) -> None:
        luma = self.planes[0]
        expected = [(shape, luma.peak) for shape in plane_shapes(luma.width, luma.height, self.subsampling)]
        if [(plane.samples.shape, plane.peak) for plane in self.planes] != expected:
            raise InputError(f"these are not the planes of a {luma.width}x{luma.height} {self.subsampling} frame.")


def plane_shapes(width: int, height: int, subsampling: str) -> list[tuple[int, int]]:
    """The height and width of each plane."""
    if subsampling == "mono":
        return [(height, width)]
    down, across = _CHROMA_SPAN[subsampling]
    return [(height, width), *[(-(-height // down), -(-width // across))] * 2]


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
    subsampling, bits = space[1], int(space[2] or 8)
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
        yield Frame(tuple(planes), subsampling, full_range)


def read_y4m(path: Path) -> Iterator[Frame]:
    """Each frame in turn; there is at least one. Only the current frame is in memory."""
    try:
        with path.open("rb") as file:
            yield from _frames(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error


def _header(frame: Frame) -> bytes:
    luma = frame.planes[0]
    bits = whole_bits(luma, "Y4M")
    if bits < 8:
        raise InputError(f"Y4M holds 8 to 16 bits a sample, not {bits}. PNM holds any depth.")
    if bits > 8:
        space = f"mono{bits}" if frame.subsampling == "mono" else f"{frame.subsampling}p{bits}"
    else:
        space = "420jpeg" if frame.subsampling == "420" else frame.subsampling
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
