"""The size, channels and peak of a picture, for formats that cannot record them all."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from codec.base import CodecError
from codec.files.raster import rescale
from metrics.core.picture import Picture
from metrics.core.yuv.format import PixelFormat
from metrics.core.yuv.picture import YuvPicture


@dataclass(frozen=True, slots=True)
class Layout:
    width: int
    height: int
    channels: int
    peak: int

    @classmethod
    def of(cls, picture: Picture) -> Self:
        return cls(picture.width, picture.height, picture.channels, picture.peak)

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {'grey' if self.channels == 1 else 'RGB'} with peak {self.peak}"

    def restore(self, decoded: Picture, coded_peak: int) -> Picture:
        """A decoded picture in this layout. RGB for grey becomes luma, and grey for RGB three equal channels.

        A stretch to `coded_peak` is undone, and so is any other to a greater depth.
        """
        picture = decoded
        if picture.peak != coded_peak and picture.peak > self.peak and self.peak >= 255:
            picture = _from_deeper(picture, self.peak)
        picture = picture.luma() if self.channels == 1 else picture
        if picture.peak == coded_peak:
            picture = with_peak(picture, self.peak)
        if picture.channels < self.channels:
            picture = Picture(np.dstack([picture.samples] * 3), picture.peak)
        if Layout.of(picture) != self:
            advice = " Ask the decoder for the original's depth." * (picture.peak != self.peak)
            raise CodecError(f"the decoded image is {Layout.of(decoded)}, but the original is {self}.{advice}")
        return picture


def _from_deeper(picture: Picture, peak: int) -> Picture:
    """Image files stretch, so that white stays white. But samples that were only shifted show it."""
    shift, samples = picture.bit_depth - peak.bit_length(), picture.samples
    if 0 < samples.max() <= peak < picture.peak >> 3:
        raise CodecError(
            f"it has a peak of {picture.peak}, but its samples stay within the original's {peak}, as if they had not "
            "been scaled. Ask the decoder for the original's depth."
        )
    if not (samples & ((1 << shift) - 1)).any() and (samples >> shift).max() <= peak:
        return Picture(samples >> np.uint8(shift), peak)
    return with_peak(picture, peak)


@dataclass(frozen=True, slots=True)
class PlaneLayout:
    pixel_format: PixelFormat
    level: float
    """The mean of the samples, by which a raw file shows its depth."""


class Stream(bytes):
    """A stream that remembers the layout of its picture, as WebP, which has no grey, cannot. It holds no pixels."""

    layout: Layout
    planes: PlaneLayout | None = None

    @classmethod
    def of(cls, data: bytes, picture: Picture) -> Self:
        stream = cls(data)
        stream.layout = Layout.of(picture)
        if isinstance(picture, YuvPicture):
            stream.planes = PlaneLayout(picture.pixel_format, picture.level)
        return stream


def with_peak(picture: Picture, peak: int) -> Picture:
    return picture if picture.peak == peak else Picture(rescale(picture.samples, picture.peak, peak), peak)
