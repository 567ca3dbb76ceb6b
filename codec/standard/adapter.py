"""What the adapters of library codecs have in common."""

import io
from abc import abstractmethod
from typing import Annotated, Any, ClassVar

import imagecodecs
import PIL
from PIL import Image
from pydantic import BeforeValidator

from codec.base import Codec, CodecError, Params
from codec.layout import Layout, Stream, with_peak
from metrics.core.errors import InputError
from metrics.core.picture import MAX_SIDE, Picture

WHOLE = BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)
"""Lets an integer parameter take the 20.0 of a range."""
DIGITS = BeforeValidator(lambda value: str(value).replace(":", ""))
"""Lets a chroma subsampling be written 420, "420" or "4:2:0"."""
Whole = Annotated[int, WHOLE]


def save_with_pillow(picture: Picture, file_format: str, **options: Any) -> bytes:
    file = io.BytesIO()
    Image.fromarray(picture.samples).save(file, file_format, **options)
    return file.getvalue()


class Adapter(Codec):
    """A codec in a library, run on one thread.

    A picture whose peak the format lacks is stretched to the next depth that it has, and rounded back after decoding.
    """

    may_misread = False

    depths: ClassVar[tuple[int, ...]]
    """The format's bits a sample, in rising order."""
    max_side: ClassVar[int] = MAX_SIDE

    @abstractmethod
    def library(self, params: Params) -> str:
        """The name and version of the library that encodes."""

    @abstractmethod
    def compress(self, picture: Picture, params: Params) -> bytes:
        """Encode a picture of one of `depths`."""

    @abstractmethod
    def decompress(self, stream: bytes) -> Picture:
        """Decode to the channels and the depth that the stream states."""

    def version(self, params: Params) -> str:
        bindings = f"Pillow {PIL.__version__}, imagecodecs {imagecodecs.__version__}"
        return f"{self.library(params)}, {bindings}, {super().version(params)}"

    def _coded_peak(self, layout: Layout) -> int:
        bits = layout.peak.bit_length()
        if bits > self.depths[-1]:
            raise CodecError(
                f"{self.name} holds at most {self.depths[-1]} bits a sample, and this image has {bits}. "
                "Use jpeg2000, htj2k, jxl or ltw for it."
            )
        return (1 << next(depth for depth in self.depths if depth >= bits)) - 1

    def encode(self, picture: Picture, params: Params) -> bytes:
        layout = Layout.of(picture)
        if max(layout.width, layout.height) > self.max_side:
            raise CodecError(f"{self.name} holds sides of at most {self.max_side:,}, and this image is {layout}.")
        try:
            return Stream.of(self.compress(with_peak(picture, self._coded_peak(layout)), params), picture)
        except InputError:
            raise
        except (RuntimeError, ValueError, OSError) as error:
            raise CodecError(f"{self.name} could not encode an image of {layout}: {error}") from error

    def decode(self, stream: bytes, params: Params) -> Picture:
        try:
            decoded = self.decompress(stream)
        except (RuntimeError, ValueError, OSError) as error:
            raise CodecError(f"{self.name} could not decode the stream: {error}") from error
        return stream.layout.restore(decoded, decoded.peak) if isinstance(stream, Stream) else decoded
