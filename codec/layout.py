"""The size, channels and peak of a picture, for formats that cannot record them all."""

from dataclasses import dataclass
from typing import Self

from codec.base import CodecError
from codec.files.raster import rescale
from metrics.core.picture import Picture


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
        """A decoded picture in this layout. RGB for grey becomes luma, and a stretch to `coded_peak` is undone."""
        picture = decoded.luma() if self.channels == 1 else decoded
        if picture.peak == coded_peak:
            picture = with_peak(picture, self.peak)
        if Layout.of(picture) != self:
            raise CodecError(f"the decoded image is {Layout.of(decoded)}, but the original is {self}.")
        return picture


class Stream(bytes):
    """A stream that remembers the layout of its picture, as WebP, which has no grey, cannot. It holds no pixels."""

    layout: Layout

    @classmethod
    def of(cls, data: bytes, picture: Picture) -> Self:
        stream = cls(data)
        stream.layout = Layout.of(picture)
        return stream


def with_peak(picture: Picture, peak: int) -> Picture:
    return picture if picture.peak == peak else Picture(rescale(picture.samples, picture.peak, peak), peak)
