"""The mathematics of the transforms of colour and space, in plain NumPy. Only tests use it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.ltw.transform.cdf97 import LIFTING_WEIGHTS, LOW_GAIN
from codec.ltw.transform.layout import Floats, Layout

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
