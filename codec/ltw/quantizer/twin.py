"""The mathematics of the quantizers, in plain NumPy. Only tests use it."""

from itertools import product

import numpy as np

from codec.ltw.transform.twin import Array


def quantize(weighted: Array, step: float, xi: float, rho: float = 0.0) -> Array:
    """Eq. 2 of "Adaptive dead zone estimation for wavelet based encoder"."""
    return np.asarray(np.sign(weighted) * np.maximum(np.floor((np.abs(weighted) + xi * step) / step + rho), 0))


def dequantize(indices: Array, step: float, xi: float, delta: float, rho: float = 0.0) -> Array:
    """Its Eq. 3."""
    return np.asarray(np.sign(indices) * (np.abs(indices) - xi + delta - rho) * step)


def quantize_in_two_stages(weighted: Array, q: float, rplanes: int) -> Array:
    """S-LTW: round to a multiple of 2Q, add 1 to what is not 0, and drop the low bit planes."""
    fine = np.floor(np.abs(weighted) / (2 * q) + 0.5).astype(np.int64)
    return np.asarray(np.sign(weighted) * ((fine + (fine > 0)) >> rplanes))


def water_filled(band: Array, step: float, xi: float, side: int) -> Array:
    """A band's indices, with none in the code blocks whose mean square is under step² / 12."""
    indices = quantize(band, step, xi)
    for top, left in product(range(0, band.shape[0], side), range(0, band.shape[1], side)):
        block = np.s_[top : top + side, left : left + side]
        indices[block] *= np.mean(np.square(band[block])) >= step**2 / 12
    return indices
