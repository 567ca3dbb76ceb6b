"""From indices, or from a whole stream, to samples.

The picture is affine in δ. The decoder too builds it as base + δ slope, from two inverse transforms, so that a sweep
which shares those between its values of δ gets the decoder's very pixels.
"""

import numpy as np

from codec.ltw import pixels
from codec.ltw.entropy import EntropyCoder
from codec.ltw.layout import Integers, aligned_empty, layout_of
from codec.ltw.quantizer import Quantizer
from codec.ltw.stream import Frame, unpack
from codec.ltw.transform import Transform
from metrics.picture import Picture, Samples


class Canvas:
    """The buffers in which pictures of one frame are rebuilt."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.layout = layout_of(frame.height, frame.width)
        self._transform = Transform(self.layout)
        # One block, for the reason given in `Encoder`.
        planes = aligned_empty(1 + 2 * frame.channels, self.layout.size)
        self._coefficients, self._base, self._slope = planes[0], *np.split(planes[1:], 2)
        shape = (frame.height, frame.width) if frame.channels == 1 else (frame.height, frame.width, 3)
        self._samples: Samples = np.empty(shape, np.uint8 if frame.peak < 256 else np.uint16)

    @property
    def room_for_indices(self) -> Integers:
        """Memory that `load` overwrites only once it has read the indices in it."""
        return self._slope.view(np.int32)

    def load(self, indices: Integers, quantizer: Quantizer) -> None:
        """Do all the work that does not depend on δ."""
        for channel, base, slope in zip(indices, self._base, self._slope, strict=True):
            quantizer.lower_edges(self.layout, channel, self._coefficients)
            self._transform.inverse(self._coefficients, base)
            quantizer.widths(self.layout, channel, self._coefficients)
            self._transform.inverse(self._coefficients, slope)

    def samples(self, delta: float) -> Samples:
        """The decoded samples, in a buffer that the next call fills again."""
        pixels.blend(self._base, self._slope, delta, self.frame.peak, self._samples)
        return self._samples


def decode(data: bytes, canvas: Canvas | None = None) -> Picture:
    """Decode a stream. A `canvas` of the same frame saves memory; it is overwritten, and holds the samples."""
    stream, delta = unpack(data)
    if canvas is None or canvas.frame != stream.frame:
        canvas = Canvas(stream.frame)
    indices = canvas.room_for_indices
    EntropyCoder(canvas.layout, stream.frame.channels).decode(
        stream.payload, indices, sign_coding=stream.sign_coding, two_contexts=stream.two_contexts
    )
    canvas.load(indices, stream.quantizer)
    return Picture(canvas.samples(delta), stream.frame.peak)
