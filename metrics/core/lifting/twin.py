"""The mathematics of the adaptive transform's kernels along a line, in plain NumPy. Only tests use it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from metrics.core.lifting.transform import Plane, Reaches

# The predictors of the odd sample of a pair, from 1, 3, 5 and 7 means.
TAPS = (
    np.array([1.0]),
    np.array([-1, 8, 1]) / 8,
    np.array([3, -22, 128, 22, -3]) / 128,
    np.array([-5, 44, -201, 1024, 201, -44, 5]) / 1024,
)


def choose(means: Plane, threshold: float) -> Reaches:
    jumps = np.abs(np.diff(np.pad(means, 4, "symmetric")))
    edges = sliding_window_view(jumps[1:-1] - 4 * (jumps[:-2] + jumps[2:]) > threshold, 6)
    clear = [~edges[:, 3 - reach : 3 + reach].any(axis=1) for reach in (1, 2, 3)]
    return np.asarray(np.sum(clear, axis=0), np.uint8)


def predict(means: Plane, reaches: Reaches) -> Plane:
    """The expected half differences: each odd sample less its pair's mean."""
    odd = [np.correlate(np.pad(means, reach, "symmetric"), taps, "valid") for reach, taps in enumerate(TAPS)]
    return np.asarray(np.choose(reaches, odd) - means)
