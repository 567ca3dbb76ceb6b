"""The weight of each block: the inverse of the reference luma's activity there."""

import math

import numpy as np
from numpy.typing import NDArray

from metrics.core.base import UndefinedMetricError
from metrics.core.picture import Samples

_UHD, _MOST_UNSHRUNK, _MOST_SMOOTHED = 3840 * 2160, 2048 * 1152, 640 * 480
_FINE = np.array([[-1, -2, -1], [-2, 12, -2], [-1, -2, -1]])
_UPPER_HALF = [[0, -1, -1, -1, -1, 0], [-1, -2, -3, -3, -2, -1], [-1, -3, 12, 12, -3, -1]]
_COARSE = np.array([*_UPPER_HALF, *_UPPER_HALF[::-1]])
_LEAST_COARSE_COLUMNS = 13


def block_side(pixels: int) -> int:
    return 4 * int(32 * math.sqrt(pixels / _UHD) + 0.5)


def gain(pixels: int, bits: int) -> float:
    """What the weighted error is multiplied by: the activity of an average picture of this size."""
    return math.sqrt(2 ** (2 * bits - 5) / math.sqrt(pixels / _UHD))


def _activities(luma: Samples, side: int, step: int) -> NDArray[np.float64]:
    """The filter runs on each cell of `step` by `step` that is not at the edge. NaN for a block with none."""
    taps = _FINE if step == 1 else _COARSE
    height, width = (length // step - 2 for length in luma.shape)
    filtered = np.zeros((max(height, 0), max(width, 0)), np.int32)
    for (row, column), tap in np.ndenumerate(taps):
        filtered += np.int32(tap) * luma[row::step, column::step][: filtered.shape[0], : filtered.shape[1]]
    sums = np.zeros((height + 2, width + 2), np.int32)
    sums[1:-1, 1:-1] = np.abs(filtered)
    counts = []
    for axis, length in enumerate(luma.shape):
        starts = np.arange(0, length, side)
        sums = np.add.reduceat(sums, starts // step, axis, np.int64)
        counts.append(np.maximum(np.minimum(starts + side, length - step) - np.maximum(starts, step), 0))
    if step > 1:
        sums[:, counts[1] < _LEAST_COARSE_COLUMNS] = 0
    pixels = np.outer(*counts)
    return np.asarray(sums / np.where(pixels, pixels, np.nan))


def _smooth(weights: NDArray[np.float64], n: int) -> None:
    """No block, in raster order with `n` to a row, may outweigh all its neighbours. FFmpeg's choice of them is kept."""
    for i in range(1, len(weights)):
        near = [i] * bool(i % n) + [i - 2] * (i > 1 and i % n != 1) + [i - 1 - n] * (i > n)
        weights[i - 1] = min(weights[i - 1], weights[near].max(initial=0))
    if len(weights) > n + 1:
        weights[-1] = min(weights[-1], max(weights[-2], weights[-1 - n]))


def block_weights(luma: Samples, bits: int) -> NDArray[np.float64]:
    step = 2 if luma.size > _MOST_UNSHRUNK else 1
    if any(length % step for length in luma.shape):
        raise UndefinedMetricError("above 2048x1152 pixels, XPSNR is defined only for even sides")
    weights = np.nan_to_num(1 / np.maximum(_activities(luma, block_side(luma.size), step), 2 ** (bits - 6)), nan=1)
    if luma.size <= _MOST_SMOOTHED:
        _smooth(weights.reshape(-1), weights.shape[1])
    return np.asarray(weights)
