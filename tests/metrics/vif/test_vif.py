"""Both forms of VIF against their twins. test_reference_values.py holds them to outside values."""

import numpy as np
import pytest
from PIL import Image

from metrics.core.base import UndefinedMetricError
from metrics.core.picture import Picture
from metrics.registry import get_metric
from metrics.vif import twin

LEAST_SIDE = {"vif": 72, "vifp": 41}
pytestmark = pytest.mark.parametrize("name", LEAST_SIDE)


@pytest.fixture(scope="module")
def camera(photos):
    return np.array(Image.open(photos / "camera.png").convert("L"), int)


def assert_matches(name, x, y, peak, tolerance=1e-5):
    found = get_metric(name).prepare(Picture(x, peak))(Picture(y, peak).samples)
    assert found == pytest.approx(getattr(twin, name)(x, y, peak), abs=tolerance)


@pytest.mark.parametrize("more", [(0, 0), (1, 7), (2, 8), (5, 23), (40, 1), (3, 130)], ids=str)
@pytest.mark.parametrize("peak", [15, 255, 65535])
def test_sizes_and_depths(name, camera, peak, more):
    height, width = (LEAST_SIDE[name] + extra for extra in more)
    x = camera[300 : 300 + height, 200 : 200 + width] * peak // 255
    y = (x + np.random.default_rng(0).normal(0, peak / 20, x.shape)).clip(0, peak).astype(int)
    assert_matches(name, x, y, peak)


@pytest.mark.parametrize("kind", ["inverted", "flat", "darker", "sharper", "unrelated"])
def test_gross_errors(name, camera, kind):
    x = camera[50:200, 150:300] // 2 + 100
    others = {"inverted": 255 - x, "flat": 0 * x, "darker": x - 100, "sharper": 2 * x - 200, "unrelated": x.T}
    assert_matches(name, x, others[kind], 255, 1e-4)


@pytest.mark.parametrize("kind", ["half flat", "stripes"])
def test_drawings(name, camera, kind):
    x = camera[300:420, 200:360].copy()
    if kind == "stripes":
        x[:] = x[0]
    else:
        x[:, 70:] = 250
    assert_matches(name, x, x + np.random.default_rng(0).integers(-2, 1, x.shape) * (x > 1), 255, 1e-3)


def test_an_equal_image_scores_one_whatever_came_before(name, camera):
    picture = Picture(camera[100:201, 100:203], 255)
    score = get_metric(name).prepare(picture)
    first = score(picture.samples // 8 * 8)
    score(~picture.samples)
    assert (score(picture.samples), score(picture.samples // 8 * 8)) == (1, first)


@pytest.mark.parametrize(("value", "peak"), [(0, 255), (201, 255), (1000, 1023)])
def test_a_flat_reference(name, value, peak):
    with pytest.raises(UndefinedMetricError, match="flat"):
        get_metric(name).prepare(Picture(np.full((80, 80), value), peak))


def test_too_small(name, camera):
    with pytest.raises(UndefinedMetricError, match=f"at least {LEAST_SIDE[name]}x"):
        get_metric(name).prepare(Picture(camera[: LEAST_SIDE[name] - 1], 255))
