"""The uniform quantizer with a variable dead zone.

Equations are those of Martínez-Rach et al., "Optimizing the image R/D coding performance by tuning quantization
parameters". The LL band is only rounded.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.base import CodecError
from codec.ltw.quantizer.csf import band_weights
from codec.ltw.transform.layout import Floats, Integers, Layout, at
from metrics.core.compiling.jit import borrowing_kernel, helper

# Past this, float32 no longer holds every integer.
INDEX_LIMIT = 1 << 24

MIN_STEP, MAX_STEP = 1e-6, 1e9
MIN_XI = -8.0


@helper()
def quantized(coefficient: np.float32, scale: np.float32, xi: np.float32) -> np.int32:
    """Eq. 5, where `scale` is the band's weight over Δ. The magnitude stops at `INDEX_LIMIT`."""
    magnitude = min(max(abs(coefficient) * scale + xi, np.float32(0)), np.float32(INDEX_LIMIT))
    return np.int32(magnitude if coefficient > 0 else -magnitude if coefficient < 0 else np.float32(0))


@helper()
def dequantized(index: np.int32, step: np.float32, slope: np.float32, shift: np.float32) -> np.float32:
    """sign(index) (slope |index| + shift) step, which is Eq. 6 for a slope of 1 and a shift of δ − ξ."""
    value = np.float32(index)
    signed_shift = shift if value > 0 else -shift if value < 0 else np.float32(0)
    return (slope * value + signed_shift) * step


@borrowing_kernel
def _quantize(coefficients: Floats, edges: NDArray[np.int64], scales: Floats, xi: np.float32, out: Integers) -> bool:
    """False if an index reached the limit."""
    seen = np.int32(0)
    for band in range(scales.size):
        start, scale, offset = edges[band], scales[band], xi if band else np.float32(0.5)
        for i in range(edges[band + 1] - start):
            index = quantized(coefficients[at(start + i)], scale, offset)
            out[at(start + i)] = index
            seen = np.int32(seen | abs(index))
    return bool(seen < INDEX_LIMIT)


@borrowing_kernel
def _dequantize(
    indices: Integers, edges: NDArray[np.int64], steps: Floats, slope: np.float32, shift: np.float32, out: Floats
) -> None:
    for band in range(steps.size):
        start, step, offset = edges[band], steps[band], shift if band else np.float32(0)
        for i in range(edges[band + 1] - start):
            out[at(start + i)] = dequantized(indices[at(start + i)], step, slope, offset)


@dataclass(frozen=True, slots=True)
class Quantizer:
    """All that decides the indices. `step` and `xi` act as the float32 values that a stream carries."""

    step: float
    xi: float
    csf: str

    def band_steps(self, layout: Layout) -> Floats:
        """Δ over each band's weight, and 1 for LL."""
        steps = (float(np.float32(self.step)) / band_weights(layout, self.csf)).astype(np.float32)
        steps[0] = 1
        return steps

    def quantize(self, layout: Layout, coefficients: Floats, indices: Integers) -> None:
        """Fill one channel's `indices`."""
        scales = np.float32(1) / self.band_steps(layout)
        if not _quantize(coefficients, layout.edges, scales, np.float32(self.xi), indices):
            raise self.overflow()

    def overflow(self) -> CodecError:
        return CodecError(
            f"a step of {self.step:g} is too small for this image: a quantized coefficient would pass the "
            f"coder's limit of {INDEX_LIMIT - 1:,}. Use a larger step."
        )

    def lower_edges(self, layout: Layout, indices: Integers, coefficients: Floats) -> None:
        """Fill `coefficients` with Eq. 6 at δ = 0."""
        _dequantize(indices, layout.edges, self.band_steps(layout), np.float32(1), np.float32(-self.xi), coefficients)

    def widths(self, layout: Layout, indices: Integers, coefficients: Floats) -> None:
        """Fill `coefficients` with what Eq. 6 adds for each unit of δ."""
        _dequantize(indices, layout.edges, self.band_steps(layout), np.float32(0), np.float32(1), coefficients)
