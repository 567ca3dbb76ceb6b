from math import log2, nan

import numpy as np
import pytest

from metrics.bjontegaard import point_differences

# Quality is 30 + 6 log2(rate).
CURVE = [[1, 2, 4, 8]], [[30, 36, 42, 48]]
POINT = [[nan, 3, 0, nan]], [[nan, 42, 20, nan]]


def test_a_point_against_a_line_either_way_round():
    gain = 42 - (30 + 6 * log2(3))
    assert point_differences(*CURVE, *POINT)[:, 0] == pytest.approx([-25, gain, 3, 42])
    assert point_differences(*POINT, *CURVE)[:, 0] == pytest.approx([100 / 3, -gain, 3, 42])


@pytest.mark.parametrize("both", [CURVE, POINT])
def test_two_curves_or_two_points_have_none(both):
    assert np.isnan(point_differences(*both, *both)).all()
