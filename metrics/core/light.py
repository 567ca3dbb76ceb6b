"""sRGB samples as linear light, for the metrics that model vision."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import Floats
from metrics.core.picture import Picture, Samples


def linear(level: NDArray[Any]) -> NDArray[Any]:
    """The inverse of the transfer function of IEC 61966-2-1, from 0 to 1."""
    return np.asarray(np.where(level <= 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4))


@cache
def light_table(peak: int) -> Floats:
    return linear(np.arange(peak + 1) / peak).astype(np.float32)


def as_channels(samples: Samples) -> Samples:
    """(height, width, 1 or 3)."""
    return np.ascontiguousarray(samples).reshape(*samples.shape[:2], -1)


def linear_planes(picture: Picture) -> NDArray[Any]:
    """(3, height, width) in float64, for twins. Grey counts as three equal channels."""
    planes = np.moveaxis(linear(as_channels(picture.samples) / picture.peak), 2, 0)
    return np.broadcast_to(planes, (3, picture.height, picture.width))


def halved(planes: NDArray[Any]) -> NDArray[Any]:
    """The twin of `halve_row`: the means of 2x2 blocks, with an odd last row or column repeated."""
    even = np.pad(planes, [(0, 0), (0, planes.shape[1] % 2), (0, planes.shape[2] % 2)], "edge")
    return np.asarray((even[:, ::2, ::2] + even[:, ::2, 1::2] + even[:, 1::2, ::2] + even[:, 1::2, 1::2]) / 4)


@kernel()
def light_row(samples: Samples, table: Floats, red: Floats, green: Floats, blue: Floats) -> None:
    """From one row of (width, channels)."""
    if samples.shape[1] == 1:
        for x in range(len(samples)):
            red[x] = green[x] = blue[x] = table[samples[x, 0]]
    else:
        for x in range(len(samples)):
            red[x], green[x], blue[x] = table[samples[x, 0]], table[samples[x, 1]], table[samples[x, 2]]


@kernel()
def halve_row(upper: Floats, lower: Floats, width: int, half: Floats) -> None:
    for x in range(width // 2):
        left, right = np.uint64(2 * x), np.uint64(2 * x + 1)
        half[x] = (upper[left] + upper[right] + lower[left] + lower[right]) * np.float32(0.25)
    if width % 2:
        half[width // 2] = (upper[width - 1] + lower[width - 1]) * np.float32(0.5)
