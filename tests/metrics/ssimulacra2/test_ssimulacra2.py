import numpy as np
import pytest

from metrics import Picture, get_metric
from metrics.core.base import UndefinedMetricError
from metrics.ssimulacra2 import tables, twin

METRIC = get_metric("ssimulacra2")


@pytest.mark.parametrize("size", [(8, 8), (9, 31), (40, 15), (113, 120), (201, 133)])
def test_the_kernel_equals_its_twin(photo_pair, size):
    x, y = photo_pair(*size)
    assert METRIC.prepare(x)(y.samples) == pytest.approx(twin.ssimulacra2(x, y), abs=0.15)


def test_equal_pictures_score_100(photo_pair):
    for x in (photo_pair(130, 117)[0], Picture(np.full((50, 60), 200), 255)):
        assert METRIC.prepare(x)(x.samples) == 100


def test_grey_is_three_equal_channels_and_depth_does_not_matter(photo_pair):
    x, y = (picture.luma().samples.astype(int) for picture in photo_pair(90, 70))
    rgb = [Picture(np.dstack([257 * one] * 3), 65535) for one in (x, y)]
    assert METRIC.prepare(Picture(x, 255))(Picture(y, 255).samples) == METRIC.prepare(rgb[0])(rgb[1].samples)


def test_the_maps_mean_gives_the_score(photo_pair):
    x, y = photo_pair(128, 160)
    assert tables.score_of(METRIC.error_map(x, y).mean()) == pytest.approx(twin.ssimulacra2(x, y), abs=1e-9)


def test_too_small(photo_pair):
    with pytest.raises(UndefinedMetricError, match="8x8"):
        METRIC.prepare(photo_pair(7, 100)[0])
