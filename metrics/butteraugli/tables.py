"""The constants of Butteraugli, which are those of libjxl 0.12."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LEAST_SIDE, LEAST_SIDE_FOR_TWO_SCALES = 8, 15
LUMINANCE = 80
SIGMAS = {"adaptation": 1.2, "low": 7.15593339443, "middle": 3.22489901262, "high": 1.56416327805, "mask": 2.7}
CONES = (
    (0.29956550340058319, 0.63373087833825936, 0.077705617820981968),
    (0.22158691104574774, 0.69391388044116142, 0.0987313588422),
    (0.02, 0.02, 0.20480129041026129),
)
CONE_BIASES = (1.7557483643287353, 1.7557483643287353, 12.226454707163354)
GAMMA = (19.245013259874995, 9.9710635769299145, -23.16046239805755)
"""a, b and c of a ln(p + b) + c."""
LOW_GAINS, BLUE_FROM_Y = (33.832837186260, 14.458268100570, 49.87984651440), 0.362267051518
LIMIT_SLOPE, SUPPRESSED = 0.724216145665, 0.653020556257
HIGH_LIMIT, TOP_LIMIT, TOP_GAIN = 28.4691806922, 5.19175294647, 2.69313763794
ACTIVITY_GAIN, ACTIVITY_BIAS = 6.19424080439, 12.61050594197
GLOBAL_SCALE = 1 / (17.83 * 0.79079917404)
AC_MASK, DC_MASK = (2.5485944793, 0.451936922203, 0.829591754942), (0.505054525019, 3.87449418804, 0.20025578522)

POINT_WEIGHTS = {
    "hf_x": 400.0, "hf_y": 1.50815703118,
    "mf_x": 2150.0, "mf_y": 10.6195433239, "mf_b": 16.2176043152,
    "lf_x": 29.2353797994, "lf_y": 0.844626970982, "lf_b": 0.703646627719,
}  # fmt: skip

Line = list[tuple[int, int]]


def _lines(*families: Line) -> list[Line]:
    """Each family mirrored and turned, as the offsets on one side of the centre."""
    found: dict[frozenset[tuple[int, int]], Line] = {}
    for line in families:
        for own in (line, [(r, -c) for r, c in line], [(c, r) for r, c in line], [(c, -r) for r, c in line]):
            found.setdefault(frozenset([*own, *((-r, -c) for r, c in own)]), own)
    return list(found.values())


_NEARLY_STRAIGHT = [(1, 0), (2, 1), (3, 1), (4, 1)]
SPARSE = _lines([(0, 2), (0, 4)], [(2, 2), (3, 3)], [(2, 1), (4, 1)], [(2, 1), (3, 2)], [(2, 1), (4, 2)])
DENSE = [
    *_lines([(0, 1), (0, 2), (0, 3), (0, 4)], [(1, 1), (2, 2), (3, 3)], _NEARLY_STRAIGHT, [(1, 1), (2, 1), (3, 2)]),
    *_lines(_NEARLY_STRAIGHT),  # libjxl counts these four twice.
]


class LineTerm(NamedTuple):
    weight: float
    norm: float
    gain: float
    lines: list[Line]


LINE_TERMS = {
    "uf_y": LineTerm(1.10039032555, 71.7800275169, 0.39905817637, DENSE),
    "uf_x": LineTerm(173.5, 5.0, 0.39905817637, DENSE),
    "hf_y": LineTerm(18.7237414387, 4498534.45232, 0.611612573796, SPARSE),
    "hf_x": LineTerm(6923.99476109, 8051.15833247, 0.611612573796, SPARSE),
    "mf_y": LineTerm(37.0819870399, 130262059.556, 0.611612573796, SPARSE),
    "mf_x": LineTerm(8246.75321353, 1009002.70582, 0.611612573796, SPARSE),
}


def taps(use: str) -> NDArray[np.float64]:
    radius = int(2.25 * SIGMAS[use])
    weights = np.exp(-(np.arange(-radius, radius + 1) ** 2) / (2 * SIGMAS[use] ** 2))
    return np.asarray(weights / weights.sum())
