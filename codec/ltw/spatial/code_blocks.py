"""Allocation by variance: reverse water-filling over code blocks.

A code block is the part of a band under one square of the picture. In the classical rule a block of variance σ² and
weight w gets ½ log2(w σ² / θ) bits a coefficient. Entropy coding spends that at a step of √(12 θ / w), whatever σ is,
so the weights make the step map, and the variances decide only which blocks get no bits: those with σ² < step² / 12.
"""

import numpy as np

from codec.ltw.quantizer.dead_zone import INDEX_LIMIT, Quantizer, quantized
from codec.ltw.transform.layout import Band, Floats, Integers, at
from metrics.core.compiling.jit import borrowing_kernel

BLOCK_LEVELS = 5
BLOCK_SIDE = 1 << BLOCK_LEVELS


@borrowing_kernel
def _quantize_blocks(values: Floats, scale: np.float32, xi: np.float32, side: int, indices: Integers) -> bool:
    """False if an index reached the limit."""
    seen = np.int32(0)
    for top in range(0, values.shape[0], side):
        for left in range(0, values.shape[1], side):
            rows, columns = min(side, values.shape[0] - top), min(side, values.shape[1] - left)
            energy = 0.0
            for y in range(rows):
                for x in range(columns):
                    value = np.float64(values[at(top + y), at(left + x)] * scale)
                    energy += value * value
            coded = 12 * energy >= rows * columns
            for y in range(rows):
                for x in range(columns):
                    index = quantized(values[at(top + y), at(left + x)], scale, xi) if coded else np.int32(0)
                    indices[at(top + y), at(left + x)] = index
                    seen = np.int32(seen | abs(index))
    return bool(seen < INDEX_LIMIT)


def quantize_band(quantizer: Quantizer, band: Band, step: np.float32, values: Floats, indices: Integers) -> None:
    """Fill the band's part of a channel's `indices`. `values` are already divided by the step map's factors."""
    # Rounding loses nothing to water-filling in blocks of one, as 1/2 is above 1/√12.
    xi, side = (quantizer.xi, max(1, BLOCK_SIDE >> band.level)) if band.start else (0.5, 1)
    if not _quantize_blocks(values, np.float32(1) / step, np.float32(xi), side, band.of(indices)):
        raise quantizer.overflow()
