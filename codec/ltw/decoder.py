"""From indices, or from a whole stream, to samples.

Under the 9/7 transform the picture is affine in δ. The decoder too builds it as base + δ slope, from two inverse
transforms, so that a sweep which shares those between its values of δ gets the decoder's very pixels.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from codec.ltw.entropy.coder import EntropyCoder
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.spatial.closed_loop import ClosedLoop
from codec.ltw.spatial.step_map import factors_of
from codec.ltw.stream import Frame, Stream, unpack
from codec.ltw.transform import pixels
from codec.ltw.transform.cdf97 import Transform
from codec.ltw.transform.layout import Floats, Integers, aligned_empty, layout_of
from metrics.core.lifting.transform import Predictors
from metrics.core.picture import Picture, Samples

_MOST_BLENDED_SAMPLES = 5_000_000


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
        # Pages that stay unwritten cost nothing.
        count = min(max(_MOST_BLENDED_SAMPLES // math.prod(shape), 1), 16)
        self._samples: Samples = np.empty((count, *shape), np.uint8 if frame.peak < 256 else np.uint16)

    @property
    def room_for_indices(self) -> Integers:
        """Memory that `load` overwrites only once it has read the indices in it."""
        return self._slope.view(np.int32)

    def load(self, indices: Integers, quantizer: Quantizer, factors: Floats | None = None) -> None:
        """Do all the work that does not depend on δ. `factors` are those of a step map."""
        for number, channel in enumerate(indices):
            for dequantize, planes in ((quantizer.lower_edges, self._base), (quantizer.widths, self._slope)):
                dequantize(self.layout, channel, self._coefficients)
                if factors is not None:
                    self._coefficients *= factors[number]
                self._transform.inverse(self._coefficients, planes[number])

    def load_adaptive(self, indices: Integers, stream: Stream, delta: float, factors: Floats) -> None:
        """Undo the adaptive transform. Its choices depend on δ, so the whole picture is the base."""
        assert stream.edge_threshold is not None
        for channel, own_factors, base in zip(indices, factors, self._base, strict=True):
            loop = ClosedLoop(self.layout, stream.quantizer, delta, own_factors, channel)
            base[:] = loop.decode(Predictors(self.frame.peak, stream.edge_threshold)).ravel()
        self._slope.fill(0)

    def samples(self, delta: float) -> Samples:
        """The decoded samples, in a buffer that the next call fills again."""
        return next(self.each([delta]))

    def each(self, deltas: Sequence[float]) -> Iterator[Samples]:
        """`samples` for each δ, with fewer passes over the planes."""
        for start in range(0, len(deltas), len(self._samples)):
            some = deltas[start : start + len(self._samples)]
            pixels.blend(self._base, self._slope, some, self.frame.peak, self._samples)
            yield from self._samples[: len(some)]


def decode(data: bytes, canvas: Canvas | None = None) -> Picture:
    """Decode a stream. A `canvas` of the same frame saves memory; it is overwritten, and holds the samples."""
    stream, delta = unpack(data)
    if canvas is None or canvas.frame != stream.frame:
        canvas = Canvas(stream.frame)
    indices = canvas.room_for_indices
    EntropyCoder(canvas.layout, stream.frame.channels).decode(
        stream.payload, indices, sign_coding=stream.sign_coding, two_contexts=stream.two_contexts
    )
    if stream.edge_threshold is not None:
        canvas.load_adaptive(indices, stream, delta, factors_of(stream.step_map, canvas.layout, len(indices)))
    elif stream.step_map is not None:
        canvas.load(indices, stream.quantizer, factors_of(stream.step_map, canvas.layout, len(indices)))
    else:
        canvas.load(indices, stream.quantizer)
    return Picture(canvas.samples(delta), stream.frame.peak)
