"""The kernels of PSNR, SSIM and PSNR-HVS against their twins."""

import numpy as np
import pytest

from metrics import twins
from metrics.hvs import prepare_error
from metrics.picture import Picture
from metrics.psnr import squared_error
from metrics.ssim import prepare_factors

KINDS = ["noise", "faint", "bright", "shifted"]
PEAKS = [1, 255, 1023, 65535]


def pair(kind, shape, peak):
    random = np.random.default_rng([*shape, peak])
    x, y = random.integers(0, peak + 1, (2, *shape))
    if kind == "faint":
        y = np.clip(x + random.integers(-1, 2, shape), 0, peak)
    elif kind == "bright":
        x, y = peak - (random.random((2, *shape)) < 0.1)
    elif kind == "shifted":
        x, y = np.full(shape, peak), np.full(shape, peak // 15)
    return Picture(x, peak), Picture(y, peak).samples


def assert_factors_match(reference, distorted, scales, repeat_edge):
    expected = twins.ssim_factors(reference.samples, distorted, reference.peak, scales, repeat_edge)
    assert prepare_factors(reference, scales, repeat_edge)(distorted) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("peak", [255, 65535])
@pytest.mark.parametrize("size", [1, 33, 100_001])
def test_squared_error_is_exact(size, peak):
    reference, distorted = pair("noise", (1, min(size, 60_000)), peak)
    x, y = np.resize(reference.samples, size), np.resize(distorted, size)
    assert squared_error(x, y) == twins.squared_error(x, y)
    assert squared_error(np.zeros_like(x), np.full_like(x, peak)) == size * peak**2


@pytest.mark.parametrize("shape", [(11, 11), (11, 200), (200, 11), (20, 64), (21, 65), (30, 63), (39, 129)], ids=str)
@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize("kind", KINDS)
def test_ssim(kind, peak, shape):
    assert_factors_match(*pair(kind, shape, peak), 1, False)


@pytest.mark.parametrize("shape", [(176, 176), (177, 255), (191, 257), (180, 256), (202, 188)], ids=str)
@pytest.mark.parametrize("repeat_edge", [False, True])
@pytest.mark.parametrize(("kind", "peak"), [("noise", 255), ("noise", 65535), ("bright", 255), ("shifted", 1023)])
def test_five_scales(kind, peak, repeat_edge, shape):
    assert_factors_match(*pair(kind, shape, peak), 5, repeat_edge)


@pytest.mark.parametrize("kind", ["faint", "bright"])
def test_scores_near_one_keep_their_relative_precision(kind):
    reference, distorted = pair(kind, (180, 200), 255)
    expected = 1 - np.array(twins.ssim_factors(reference.samples, distorted, 255, 5, True))
    assert expected.min() < 1e-4
    assert 1 - np.array(prepare_factors(reference, 5, True)(distorted)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shape", [(8, 8), (15, 15), (16, 64), (17, 71), (24, 72), (8, 203)], ids=str)
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize("kind", KINDS)
def test_hvs(kind, peak, masked, shape):
    reference, distorted = pair(kind, shape, peak)
    expected = twins.hvs_error(reference.samples, distorted, masked)
    assert prepare_error(reference, masked)(distorted) == pytest.approx(expected, rel=1e-5, abs=1e-20)


def test_a_score_does_not_depend_on_those_before():
    reference, distorted = pair("faint", (183, 179), 255)
    scorers = prepare_factors(reference, 5, True), prepare_factors(reference, 1, False), prepare_error(reference, True)
    for score in scorers:
        first = score(distorted)
        for _ in range(100):
            score(~distorted)
        assert score(distorted) == first


def test_scales_are_shared_by_content_only():
    reference, distorted = pair("noise", (177, 179), 255)
    alive = [prepare_factors(reference, 5, True)]
    assert_factors_match(reference, distorted, 5, False)
    assert_factors_match(Picture(reference.samples, 256), distorted.astype(np.uint16), 5, True)
    before = alive[0](distorted)
    reference.samples[:50] = distorted[:50]
    assert_factors_match(reference, distorted, 5, True)
    assert alive[0](distorted) == pytest.approx(before, abs=1e-6)
