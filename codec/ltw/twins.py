"""The mathematics of the kernels, in plain NumPy. Only tests use it."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.ltw.layout import LL, Floats, Layout
from codec.ltw.transform import LIFTING_WEIGHTS, LOW_GAIN

Array = NDArray[Any]

# Full-range BT.601, as JFIF prints it.
_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])


def bands_of(layout: Layout, flat: Array) -> list[Array]:
    """A 2-D view of each band."""
    return [band.of(flat) for band in layout.bands]


def _lift_columns(plane: Floats, steps: Iterable[int], sign: int) -> None:
    for step in steps if len(plane) > 1 else ():
        padded = np.pad(plane, ((1, 1), (0, 0)), "reflect")
        rows = slice(1 - step % 2, None, 2)
        plane[rows] += np.float32(sign * LIFTING_WEIGHTS[step]) * (padded[:-2] + padded[2:])[rows]


def _gains(shape: tuple[int, int]) -> Array:
    vertical, horizontal = (np.resize([LOW_GAIN, 1 / LOW_GAIN] if side > 1 else [1.0], side) for side in shape)
    return np.outer(vertical, horizontal)


def forward(layout: Layout, plane: Floats) -> Floats:
    """The coefficients of a (height, width) plane, bit for bit."""
    details: list[Floats] = []
    for shape in layout.low_shapes[:-1]:
        plane = plane.copy()
        _lift_columns(plane, range(4), 1)
        _lift_columns(plane.T, range(4), 1)
        plane *= _gains(shape).astype(np.float32)
        details = [plane[::2, 1::2], plane[1::2, ::2], plane[1::2, 1::2], *details]
        plane = plane[::2, ::2]
    return np.concatenate([band.ravel() for band in (plane, *details)])


def inverse(layout: Layout, coefficients: Floats) -> Floats:
    low, *details = bands_of(layout, coefficients)
    for shape in reversed(layout.low_shapes[:-1]):
        plane = np.empty(shape, np.float32)
        plane[::2, ::2] = low
        plane[::2, 1::2], plane[1::2, ::2], plane[1::2, 1::2], *details = details
        plane *= (1 / _gains(shape)).astype(np.float32)
        _lift_columns(plane.T, range(3, -1, -1), -1)
        _lift_columns(plane, range(3, -1, -1), -1)
        low = plane
    return low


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


def label(layout: Layout, indices: Array) -> list[Array]:
    """The lower-tree symbols of each band."""
    class_floors = [1, *(leading << shift for shift in range(23) for leading in (2, 3))]
    symbols = [2 * np.searchsorted(class_floors, np.abs(band), side="right") for band in bands_of(layout, indices)]
    for number, band in reversed(list(enumerate(layout.bands))):
        if band.orientation != LL and band.level > 1:
            rows, columns = np.nonzero(symbols[number + 3][: 2 * band.height, : 2 * band.width])
            symbols[number][rows // 2, columns // 2] |= 1
    return symbols


def range_code(intervals: Iterable[tuple[int, int, int]]) -> tuple[int, int, int]:
    """The final (low, span, bits) after narrowing by each (start, size, bits), on integers that never need a carry."""
    low, span, length = 0, 2**62 - 1, 62
    for start, size, bits in intervals:
        low, span = low + start * (span >> bits), size * (span >> bits)
        if span < 2**30:
            low, span, length = low << 32, span << 32, length + 32
    return low, span, length


def split(samples: Array, peak: int) -> Array:
    """Centred planes, as (channels, pixels)."""
    centred = samples.astype(np.float64) - (peak + 1) // 2
    return centred.reshape(1, -1) if samples.ndim == 2 else _YCBCR @ centred.reshape(-1, 3).T


def blend(base: Array, slope: Array, delta: float, peak: int) -> Array:
    """Samples, as (pixels, channels), clipped but not yet rounded."""
    planes = base.astype(np.float64) + delta * slope
    if len(planes) == 3:
        planes = np.linalg.solve(_YCBCR, planes)
    return np.asarray(np.clip(planes.T + (peak + 1) // 2, 0, peak))
