"""A single point against a curve."""

import numpy as np
from numpy.typing import ArrayLike

from metrics.bjontegaard.curves import Method, checked_curves, quality_at, rate_at
from metrics.bjontegaard.kernels import Floats


def _lone_point(rate: Floats, quality: Floats) -> Floats:
    """The rate and quality of each row that has just one point, as two columns; NaN for the others."""
    usable = np.isfinite(quality) & (rate > 0)
    first = np.arange(len(rate)), usable.argmax(axis=1)
    return np.where(usable.sum(axis=1) == 1, [rate[first], quality[first]], np.nan)[..., None]


def point_differences(
    anchor_rate: ArrayLike,
    anchor_quality: ArrayLike,
    test_rate: ArrayLike,
    test_quality: ArrayLike,
    *,
    method: Method = "pchip",
) -> Floats:
    """For rows where either side is one point: the test's rate difference in % at that quality, its quality
    difference at that rate, and the point's rate and quality. Nothing is extrapolated."""
    anchor, test = checked_curves(anchor_rate, anchor_quality, method), checked_curves(test_rate, test_quality, method)
    found = []
    for point, curve, sign in ((test, anchor, 1), (anchor, test, -1)):
        rate, quality = _lone_point(*point)
        ratio = rate / rate_at(*curve, quality, method=method)
        gain = sign * (quality - quality_at(*curve, rate, method=method))
        found.append(np.array([100 * (ratio**sign - 1), gain, rate, quality])[..., 0])
    both_or_neither = np.isfinite(found[0][3]) == np.isfinite(found[1][3])
    return np.where(both_or_neither, np.nan, np.where(np.isfinite(found[0][3]), *found))
