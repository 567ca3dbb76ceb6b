"""The normalized Laplacian pyramid distance (Laparra et al. 2016), in IQA-pytorch's form."""

import math
from collections.abc import Callable
from statistics import fmean

import numpy as np

from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import Floats
from metrics.core.picture import Picture, Samples
from metrics.jpegai.pyramid import Doubles, Matrix, Pyramid, interpolation, mirrored_filter
from metrics.jpegai.tables import NLPD_LEVELS, NLPD_TAPS


def _growing(count: int) -> Matrix:
    half = (count + 1) // 2
    return (mirrored_filter(NLPD_TAPS, 2 * half) @ interpolation(np.linspace(0, half - 1, 2 * half), half))[:count]


@kernel()
def _divide(band: Floats, weights: Floats, reference: Floats, preparing: bool, sums: Doubles) -> None:
    """Fills `reference` with the divided band, or adds the squared differences from it to each column's sum."""
    height, width = band.shape
    constant, up, left, right, down = weights[0], weights[1], weights[2], weights[3], weights[4]
    padded, line = np.empty(width + 2, np.float32), np.empty(width, np.float32)
    inner, after = padded[1:], padded[2:]
    for row in range(height):
        above, own, below = band[abs(row - 1)], band[row], band[height - 1 - abs(height - 2 - row)]
        for x in range(width):
            inner[x] = abs(own[x])
        padded[0], padded[-1] = padded[2], padded[-3]
        known = reference[row]
        out = known if preparing else line
        for x in range(width):
            out[x] = own[x] / (
                constant + up * abs(above[x]) + left * padded[x] + right * after[x] + down * abs(below[x])
            )
        for x in range(width):
            gap = out[x] - known[x]
            sums[x] += gap * gap


def prepare_nlpd(reference: Picture) -> Callable[[Samples], float]:
    pyramid = Pyramid(reference.samples.shape, len(NLPD_LEVELS), NLPD_TAPS, _growing)
    divided = [np.empty(level.shape, np.float32) for level in pyramid.levels[:-1]]

    def score(plane: Samples, preparing: bool = False) -> float:
        errors = []
        for band, weights, known in zip(pyramid.bands(plane, 1 / reference.peak), NLPD_LEVELS, divided, strict=True):
            _divide(band, weights.astype(np.float32), known, preparing, sums := np.zeros(band.shape[1]))
            errors.append(math.sqrt(sums.sum() / band.size))
        return fmean(errors)

    score(reference.samples, preparing=True)
    return score
