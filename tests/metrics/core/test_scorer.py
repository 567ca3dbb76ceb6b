import math
import tracemalloc

import numpy as np
import pytest

from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer
from metrics.registry import get_metric

LEAST_SIDES = {"psnr": 1, "ssim": 11, "ms_ssim": 176, "ms_ssim_vqmt": 176, "psnr_hvs": 8, "psnr_hvs_m": 8}
SSIMS = ["ssim", "ms_ssim", "ms_ssim_vqmt"]


def noise(*shape):
    return np.random.default_rng(1).integers(0, 256, shape, np.uint8)


def scorer(samples, peak=255):
    return Scorer(Picture(samples, peak), [get_metric(name) for name in LEAST_SIDES])


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (300, 7), (8, 8), (10, 300), (11, 11), (175, 300), (176, 176)])
def test_a_small_image_loses_only_the_metrics_that_need_more(shape):
    x = noise(*shape)
    scores = scorer(x).score(x ^ 3)
    assert set(scores.values) == {name for name, side in LEAST_SIDES.items() if min(shape) >= side}
    for name in LEAST_SIDES.keys() - scores.values.keys():
        assert f"at least {LEAST_SIDES[name]}x{LEAST_SIDES[name]}" in scores.missing[name]


@pytest.mark.parametrize("peak", [255, 65535])
@pytest.mark.parametrize("kind", ["black", "white", "noise"])
def test_identical_images(kind, peak):
    x = Picture({"black": 0, "white": peak, "noise": peak // 255}[kind] * np.ones((177, 181), int), peak).samples
    if kind == "noise":
        x *= noise(177, 181)
    scores = scorer(x, peak).score(x.copy())
    assert scores.lossless
    assert scores.values == dict.fromkeys(SSIMS, 1.0)
    assert [reason.startswith("infinite") for reason in scores.missing.values()] == [True] * 3


def test_one_wrong_pixel_is_not_lossless():
    x = noise(176, 176)
    y = x.copy()
    y[-1, -1] ^= 1
    scores = scorer(x).score(y)
    assert not scores.lossless
    assert scores.values["psnr"] == pytest.approx(20 * math.log10(255 * 176))


@pytest.mark.parametrize(("first", "second"), [(0, 255), (255, 16), (100, 200), (128, 129)])
def test_flat_images_have_closed_forms(first, second):
    values = scorer(np.full((176, 176), first)).score(np.full((176, 176), second, np.uint8)).values
    luminance = (2 * first * second + 6.5025) / (first**2 + second**2 + 6.5025)
    psnr = 20 * math.log10(255 / abs(first - second))
    hvs = psnr - 20 * math.log10(1.608443)
    assert [values[name] for name in LEAST_SIDES] == pytest.approx(
        [psnr, luminance, luminance**0.1333, luminance, hvs, hvs], abs=5e-5
    )


def test_a_negative_has_an_ssim_but_no_ms_ssim():
    x = noise(176, 176)
    scores = scorer(x).score(~x)
    assert scores.values["ssim"] < -0.9
    assert set(scores.missing) == {"ms_ssim", "ms_ssim_vqmt"}
    assert "negative" in scores.missing["ms_ssim"]


def test_strided_and_read_only_samples():
    x = noise(256, 256)
    score, y = scorer(x).score, x ^ 5
    expected = score(y)
    assert score(np.asfortranarray(y)) == expected
    y.flags.writeable = False
    assert score(y) == expected


@pytest.mark.parametrize("wrong", [noise(16, 15), noise(16, 16).astype(np.uint16)], ids=["shape", "type"])
def test_samples_that_do_not_fit_never_reach_a_kernel(wrong):
    with pytest.raises(InputError, match="must agree"):
        scorer(noise(16, 16)).score(wrong)
    for name in ("psnr", "ssim", "psnr_hvs_m"):
        with pytest.raises(ValueError, match="expected"):
            get_metric(name).prepare(Picture(noise(16, 16), 255))(wrong)


def test_memory_of_all_six_metrics():
    x = noise(1024, 1024)
    scorer(x[:176, :176])
    tracemalloc.start()
    try:
        scorer(x)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 52 * x.size  # At this width, the aprons of sixteen strips are a sixth of a plane.
