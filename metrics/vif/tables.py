"""The constants of VIF (Sheikh and Bovik 2006). Variances are on a scale of 0 to 255."""

import numpy as np
from numpy.typing import NDArray

Taps = NDArray[np.float64]


def _unfold(quarter: list[list[float]]) -> Taps:
    """A filter from its top left quarter, which ends with the middle row and column."""
    rest = len(quarter) - 1
    return np.pad(np.array(quarter), (0, rest), mode="reflect")


def _gaussian(side: int) -> Taps:
    taps: Taps = np.exp(-((np.arange(side) - side // 2) ** 2) / (2 * (side / 5) ** 2))
    taps /= taps.sum()
    return taps


# The filters of Simoncelli's steerable pyramid with six orientations (sp5), of which VIF uses two.
LO0 = _unfold([
    [0.00341614, -0.01551246, -0.03848215],
    [-0.01551246, 0.05586982, 0.15925570],
    [-0.03848215, 0.15925570, 0.40304148],
])  # fmt: skip
LO = _unfold([
    [0.00170808, -0.00489834, -0.00775624, -0.01888864, -0.01924108],
    [-0.00489834, -0.01046562, -0.01322234, 0.00821200, 0.02005976],
    [-0.00775624, -0.01322234, 0.02793492, 0.06554076, 0.07962786],
    [-0.01888864, 0.00821200, 0.06554076, 0.12852666, 0.16339236],
    [-0.01924108, 0.02005976, 0.07962786, 0.16339236, 0.20193080],
])  # fmt: skip
BAND0 = _unfold([
    [0.00277643, -0.00986904, -0.01021852, 0.00000000],
    [0.00496194, -0.00893064, -0.03075356, 0.00000000],
    [0.01026699, 0.01189859, -0.08226445, 0.00000000],
    [0.01455399, 0.02755155, -0.11732297, 0.00000000],
]) * np.sign(3 - np.arange(7))  # fmt: skip
BAND3 = -BAND0.T

SIDES = (17, 9, 5, 3)
"""Of the window at each scale, finest first."""

BLOCK = 3
BORDER_BLOCKS = (3, 2, 1, 1)
"""How many `vif` leaves out along every edge, at each scale."""
VIF_NOISE = 0.4
VIF_FLAT_SUM = 1e-15
"""A window is flat below this sum of squared deviations."""
RANK_TOLERANCE = 1e-9
"""Eigenvalues below this share of the largest count as 0, as for an image of stripes."""

GAUSSIANS = tuple(map(_gaussian, SIDES))
VIFP_NOISE = 2.0
VIFP_FLAT_VARIANCE = 1e-10
