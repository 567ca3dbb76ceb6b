"""A picture that is YCbCr planes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.core.yuv.arithmetic import to_picture, to_planes
from metrics.core.yuv.format import Matrix, PixelFormat, Range, Siting


class YuvPicture(Picture):
    """Y alone, or Y, Cb and Cr, as they are. Each of `planes` is a grey picture of its own size.

    As a `Picture` it is the `original` that the planes were made from, or else the planes converted to RGB or grey.
    """

    def __init__(self, planes: Sequence[Samples], pixel_format: PixelFormat, original: Picture | None = None) -> None:
        self.planes = tuple(Picture(plane, pixel_format.peak) for plane in planes)
        self.pixel_format, self.original = pixel_format, original
        if not planes or [plane.samples.shape for plane in self.planes] != pixel_format.shapes(self.width, self.height):
            shapes = ", ".join(str(plane.samples.shape) for plane in self.planes)
            raise InputError(f"planes of the shapes {shapes or 'none'} are not those of {pixel_format.name}.")
        object.__setattr__(self, "peak", (original or pixel_format).peak)

    @classmethod
    def from_picture(cls, picture: Picture, pixel_format: PixelFormat) -> Self:
        return cls(to_planes(picture, pixel_format), pixel_format, picture)

    @cached_property
    def samples(self) -> Samples:
        return (self.original or self.converted(self.peak, self.channels)).samples

    @property
    def height(self) -> int:
        return self.planes[0].height

    @property
    def width(self) -> int:
        return self.planes[0].width

    @property
    def channels(self) -> int:
        return self.original.channels if self.original else len(self.planes)

    @property
    def arrays(self) -> list[Samples]:
        return [plane.samples for plane in self.planes]

    @property
    def level(self) -> float:
        """The mean of all its samples. Coding leaves it alone, and each bit of depth doubles it."""
        return sum(float(array.sum()) for array in self.arrays) / sum(array.size for array in self.arrays)

    def __repr__(self) -> str:
        return f"YuvPicture({self.width}x{self.height} {self.pixel_format})"

    def luma(self) -> Picture:
        """The original's, or else the Y plane as it is."""
        return self.original.luma() if self.original else self.planes[0]

    def copy(self) -> "YuvPicture":
        original = self.original and self.original.copy()
        return YuvPicture([array.copy() for array in self.arrays], self.pixel_format, original)

    def converted(self, peak: int, channels: int) -> Picture:
        """The planes as RGB or grey."""
        return to_picture(self.arrays, self.pixel_format, peak, channels)

    def at_depth(self, bits: int) -> "YuvPicture":
        """Shifted, as video codecs change depth, and rounded."""
        shift, pixel_format = bits - self.pixel_format.bits, replace(self.pixel_format, bits=bits)
        if shift >= 0:
            return (
                YuvPicture([array.astype(np.uint16) << np.uint16(shift) for array in self.arrays], pixel_format)
                if shift
                else self
            )
        rounded = (((array >> (-shift - 1)).astype(np.uint32) + 1) >> 1 for array in self.arrays)
        return YuvPicture([np.minimum(array, pixel_format.peak) for array in rounded], pixel_format)


def rgb_like(decoded: Picture, original: Picture) -> Picture:
    """Decoded planes as RGB or grey with the original's peak. Any other picture stays as it is."""
    if not isinstance(decoded, YuvPicture):
        return decoded
    return decoded.original or decoded.converted(original.peak, original.channels)


def looks_unshifted(picture: YuvPicture, bits: int, level: float) -> bool:
    """Whether it is deeper in name only than the planes of this depth and `level` that it was made from."""
    return picture.pixel_format.bits > bits and level >= 4 << (bits - 8) and picture.level < level * 2**0.5


def with_neutral_chroma(luma: Samples, pixel_format: PixelFormat) -> YuvPicture:
    shapes = pixel_format.shapes(luma.shape[1], luma.shape[0])[1:]
    return YuvPicture(
        [luma, *(np.full(shape, 1 << (pixel_format.bits - 1), np.uint16) for shape in shapes)], pixel_format
    )


@dataclass(frozen=True)
class Conversion:
    """How a label makes planes of the pictures that are not planes yet. What is None is as in `PixelFormat`."""

    declared = Version(1)

    pixel_format: str | None = None
    """By default 4:2:0, or 4:0:0 for grey, at the picture's own depth."""
    matrix: Matrix | None = None
    range: Range | None = None
    chroma_siting: Siting | None = None

    def format_for(self, channels: int, bits: int) -> PixelFormat:
        usual = PixelFormat("420" if channels == 3 else "400", max(bits, 8))
        named = PixelFormat.named(self.pixel_format) if self.pixel_format else usual
        return replace(
            named,
            matrix=self.matrix or named.matrix,
            range=self.range or named.range,
            chroma_siting=self.chroma_siting or named.chroma_siting,
        )

    def __str__(self) -> str:
        text = str(self.format_for(3, 8))
        return f"{text if self.pixel_format else text.replace('yuv420p', 'planes')} {self.declared.text}"
