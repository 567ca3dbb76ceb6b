import numpy as np
import pytest

from metrics import get_metric
from metrics.butteraugli import metric, twin
from metrics.core.scorer import Scorer

BOTH = [get_metric("butteraugli_max"), get_metric("butteraugli_3norm")]


@pytest.mark.parametrize("size", [(8, 8), (14, 33), (15, 15), (67, 42)])
def test_the_kernels_map_equals_its_twins(photo_pair, size):
    x, y = photo_pair(*size)
    np.testing.assert_allclose(BOTH[0].error_map(x, y), twin.distance_map(x, y), atol=1e-3)


def test_equal_pictures_score_0(photo_pair):
    x, _ = photo_pair(50, 41)
    assert Scorer(x, BOTH).score(x.samples).values == {"butteraugli_max": 0, "butteraugli_3norm": 0}


def test_bands_give_the_whole_pictures_map(photo_pair, monkeypatch):
    x, y = photo_pair(40, 451)
    whole = BOTH[0].error_map(x, y)
    monkeypatch.setattr(metric, "_MOST_PIXELS", 40 * 250)
    np.testing.assert_array_equal(BOTH[0].error_map(x, y), whole)


def test_one_map_serves_both(photo_pair, monkeypatch):
    x, y = photo_pair(40, 30)
    maps, fill = [], metric._Comparison.fill
    monkeypatch.setattr(metric._Comparison, "fill", lambda *given: maps.append(fill(*given)))
    scorer = Scorer(x, BOTH)
    assert min(scorer.score(y.samples).values.values()) > 0 == max(scorer.score(x.samples).values.values())
    assert len(maps) == 2
