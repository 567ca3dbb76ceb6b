"""The kernels of SSIM against their twin."""

import numpy as np
import pytest

from metrics.core.picture import Picture
from metrics.ssim import twin
from metrics.ssim.metric import prepare_factors

KINDS = ["noise", "faint", "bright", "shifted"]
PEAKS = [1, 255, 1023, 65535]


def assert_factors_match(reference, distorted, scales, repeat_edge):
    expected = twin.ssim_factors(reference.samples, distorted, reference.peak, scales, repeat_edge)
    assert prepare_factors(reference, scales, repeat_edge)(distorted) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("shape", [(11, 11), (11, 200), (200, 11), (20, 64), (21, 65), (30, 63), (39, 129)], ids=str)
@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize("kind", KINDS)
def test_ssim(pair, kind, peak, shape):
    assert_factors_match(*pair(kind, shape, peak), 1, False)


@pytest.mark.parametrize("shape", [(176, 176), (177, 255), (191, 257), (180, 256), (202, 188)], ids=str)
@pytest.mark.parametrize("repeat_edge", [False, True])
@pytest.mark.parametrize(("kind", "peak"), [("noise", 255), ("noise", 65535), ("bright", 255), ("shifted", 1023)])
def test_five_scales(pair, kind, peak, repeat_edge, shape):
    assert_factors_match(*pair(kind, shape, peak), 5, repeat_edge)


@pytest.mark.parametrize("kind", ["faint", "bright"])
def test_scores_near_one_keep_their_relative_precision(pair, kind):
    reference, distorted = pair(kind, (180, 200), 255)
    expected = 1 - np.array(twin.ssim_factors(reference.samples, distorted, 255, 5, True))
    assert expected.min() < 1e-4
    assert 1 - np.array(prepare_factors(reference, 5, True)(distorted)) == pytest.approx(expected, rel=1e-5)


def test_a_score_does_not_depend_on_those_before(pair):
    reference, distorted = pair("faint", (183, 179), 255)
    scorers = prepare_factors(reference, 5, True), prepare_factors(reference, 1, False)
    for score in scorers:
        first = score(distorted)
        for _ in range(100):
            score(~distorted)
        assert score(distorted) == first


def test_scales_are_shared_by_content_only(pair):
    reference, distorted = pair("noise", (177, 179), 255)
    alive = [prepare_factors(reference, 5, True)]
    assert_factors_match(reference, distorted, 5, False)
    assert_factors_match(Picture(reference.samples, 256), distorted.astype(np.uint16), 5, True)
    before = alive[0](distorted)
    reference.samples[:50] = distorted[:50]
    assert_factors_match(reference, distorted, 5, True)
    assert alive[0](distorted) == pytest.approx(before, abs=1e-6)
