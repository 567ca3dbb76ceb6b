"""A picture's coefficients on the device, and the decoded pictures that are made of them."""

from collections.abc import Sequence

import numpy as np

from codec.ltw.cuda import pixels, transform
from codec.ltw.cuda.tables import gain_table, quantizer_table
from codec.ltw.entropy.trees import band_table
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.rate.model import RateModel
from codec.ltw.stream import Frame
from codec.ltw.transform.layout import layout_of
from metrics.core.device.runtime import Array, main_queue

Decoding = tuple[Quantizer, float]
"""A quantizer and a δ."""

# A base and a slope in float32, a quarter as much for the level before, and the samples.
REBUILD_BYTES_PER_SAMPLE = 12


class Transformed:
    """A picture of more than one pixel, transformed once."""

    def __init__(self, samples: Array, peak: int) -> None:
        queue = main_queue()
        _, height, width, channels = samples.shape
        self.frame, self.layout = Frame(height, width, channels, peak), layout_of(height, width)
        self.bands, self._gains = (
            queue.upload(band_table(self.layout)[0].astype(np.int32)),
            queue.upload(gain_table(self.layout)),
        )
        self.coefficients = queue.empty((channels, self.layout.size), np.float32)
        planes = queue.empty((channels, height, width), np.float32)
        queue.launch(pixels.split, samples, peak, planes)
        for level, shape in enumerate(self.layout.low_shapes[1:]):
            lows = queue.empty((channels, *shape), np.float32)
            queue.launch(transform.analyse, planes, self.bands, self._gains, level, lows, self.coefficients)
            planes = lows
        self.host_coefficients = queue.download(self.coefficients)
        self._rate_models: dict[str, RateModel] = {}

    def rate_model(self, csf: str) -> RateModel:
        if csf not in self._rate_models:
            self._rate_models[csf] = RateModel(self.layout, self.host_coefficients, csf)
        return self._rate_models[csf]

    def rebuild(self, decodings: Sequence[Decoding]) -> Array:
        """The decoder's picture for each. Those with one quantizer share their inverse transforms."""
        queue, frame, shapes = main_queue(), self.frame, self.layout.low_shapes
        numbers = {quantizer: number for number, quantizer in enumerate(dict(decodings))}
        table, count = queue.upload(quantizer_table(self.layout, list(numbers))), 2 * frame.channels * len(numbers)
        planes = queue.empty((count, *shapes[-1]), np.float32)
        for level in reversed(range(self.layout.levels)):
            lows, planes = planes, queue.empty((count, *shapes[level]), np.float32)
            queue.launch(transform.synthesise, self.coefficients, self.bands, self._gains, level, table, lows, planes)
        quantizers = queue.upload(np.array([numbers[quantizer] for quantizer, _ in decodings], np.int32))
        deltas = queue.upload(np.array([delta for _, delta in decodings], np.float32))
        pictures = queue.empty((len(decodings), *shapes[0], frame.channels), np.uint16)
        queue.launch(pixels.blend, planes, quantizers, deltas, frame.peak, pictures)
        return pictures
