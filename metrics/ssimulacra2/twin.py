"""The mathematics of SSIMULACRA2, in plain float64 NumPy and SciPy.

In float32 the blur's recursions never forget a rounding error, and that noise is part of every published score. The
kernel has it, and this does not, so it reads higher near 100.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from metrics.core.light import halved, linear_planes
from metrics.core.picture import Picture
from metrics.ssimulacra2 import tables

Planes = NDArray[Any]

# The two inputs of each recursion cancel past nine samples.
_TAPS = sum(signal.lfilter([p], [1, -q, 1], np.arange(9) == 0) for p, q in tables.RECURSIONS)


def _blur(plane: Planes) -> Planes:
    for axis in (0, 1):
        plane = ndimage.correlate1d(plane, _TAPS, axis, mode="constant")
    return plane


def _xyb(rgb: Planes) -> list[Planes]:
    long, medium, short = np.cbrt(np.tensordot(tables.CONES, rgb, 1) + tables.BIAS) - np.cbrt(tables.BIAS)
    return [7 * (long - medium) + 0.42, (long + medium) / 2 + 0.01, short - (long + medium) / 2 + 0.55]


def maps(reference: Picture, distorted: Picture) -> Iterator[tuple[int, Planes, Planes]]:
    """For each scale and plane: the scale, its row of weights, and its three maps."""
    count, lights = (
        tables.scale_count(reference.width, reference.height),
        [linear_planes(reference), linear_planes(distorted)],
    )
    for scale in range(count):
        for plane, (x, y) in enumerate(zip(*map(_xyb, lights), strict=True)):
            mx, my = _blur(x), _blur(y)
            variances, covariance = _blur(x * x + y * y) - mx**2 - my**2, _blur(x * y) - mx * my
            similarity = (1 - (mx - my) ** 2) * (2 * covariance + tables.STABILIZER) / (variances + tables.STABILIZER)
            edges = (1 + np.abs(y - my)) / (1 + np.abs(x - mx)) - 1
            yield scale, tables.WEIGHTS[plane * count + scale], np.maximum([1 - similarity, edges, -edges], 0)
        lights = list(map(halved, lights))


def ssimulacra2(reference: Picture, distorted: Picture) -> float:
    total = 0.0
    for _, weights, found in maps(reference, distorted):
        total += weights @ np.concatenate([found.mean(axis=(1, 2)), (found**4).mean(axis=(1, 2)) ** 0.25])
    return tables.score_of(total)


def error_map(reference: Picture, distorted: Picture) -> Planes:
    """Each pixel's share of the weighted sum that gives the score: the map's mean is about that sum.

    The authors define no map. A 4-norm is shared out by the fourth powers that make it.
    """
    total = np.zeros((reference.height, reference.width))
    for scale, weights, found in maps(reference, distorted):
        fourth = found**4
        shares = fourth / np.maximum(fourth.mean(axis=(1, 2), keepdims=True), 1e-300) ** 0.75
        own = np.tensordot(weights[:3], found, 1) + np.tensordot(weights[3:], shares, 1)
        total += own[np.ix_(np.arange(reference.height) >> scale, np.arange(reference.width) >> scale)]
    return total
