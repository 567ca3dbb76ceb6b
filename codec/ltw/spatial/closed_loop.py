"""Between planes and indices through the adaptive transform, for the encoder and the decoder alike."""

import numpy as np

from codec.ltw.quantizer.dead_zone import Quantizer, dequantized
from codec.ltw.spatial.code_blocks import quantize_band
from codec.ltw.transform.layout import Floats, Integers, Layout
from metrics.core.compiling.jit import borrowing_kernel
from metrics.core.lifting.transform import Plane, Predictors, Pyramid, synthesise


@borrowing_kernel
def _rebuild(indices: Integers, factors: Floats, step: np.float32, shift: np.float32, out: Plane) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            out[y, x] = dequantized(indices[y, x], step, np.float32(1), shift) * factors[y, x]


class ClosedLoop:
    """One channel at one quantizer. It reads or fills `indices`."""

    def __init__(self, layout: Layout, quantizer: Quantizer, delta: float, factors: Floats, indices: Integers) -> None:
        self._bands, self._quantizer, self._factors, self._indices = layout.bands, quantizer, factors, indices
        self._steps = quantizer.band_steps(layout)
        # LL holds means, which the 9/7 transform would have doubled at each level before they were rounded.
        self._steps[0] = 0.5**layout.levels
        self._shift = np.float32(delta) - np.float32(quantizer.xi)

    def encode(self, pyramid: Pyramid, predictors: Predictors) -> Plane:
        """Fill the indices, and return the plane that `decode` will make of them."""
        return pyramid.code(predictors, self._quantized)

    def decode(self, predictors: Predictors) -> Plane:
        return synthesise([self._rebuilt(number) for number in range(len(self._bands))], predictors)

    def _quantized(self, number: int, values: Plane) -> Plane:
        band = self._bands[number]
        scaled = values.astype(np.float32)
        scaled /= band.of(self._factors)
        quantize_band(self._quantizer, band, self._steps[number], scaled, self._indices)
        return self._rebuilt(number)

    def _rebuilt(self, number: int) -> Plane:
        band, shift = self._bands[number], self._shift if number else np.float32(0)
        values = np.empty((band.height, band.width))
        _rebuild(band.of(self._indices), band.of(self._factors), self._steps[number], shift, values)
        return values
