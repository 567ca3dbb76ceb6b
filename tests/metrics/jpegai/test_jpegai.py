import numpy as np
import pytest

from metrics import Picture, get_metric
from metrics.core.scorer import Scorer
from metrics.jpegai import twin
from metrics.jpegai.planes import yuv_plane

NAMES = [f"jpegai_{name}" for name in ("ms_ssim", "iw_ssim", "vif", "fsim", "nlpd", "psnr_hvs", "psnr_y", "psnr_u")]


def scores(x, y):
    return Scorer(x, list(map(get_metric, NAMES))).score(y.samples)


@pytest.mark.parametrize("size", [(256, 256), (301, 259), (60, 270)])
def test_the_kernels_equal_their_twins(photo_pair, size):
    x, y = photo_pair(*size)
    x.samples[40:120, :50] = 200

    def lumas(side):
        room = [(0, max(side - own, 0)) for own in size[::-1]]
        return [np.pad(yuv_plane(one.samples, 255), room) / 1023 for one in (x, y)]

    found = scores(x, y).values
    assert found["jpegai_nlpd"] == pytest.approx(twin.nlpd(*lumas(128)), abs=1e-6)
    assert found["jpegai_iw_ssim"] == pytest.approx(twin.iw_ssim(*(255 * one for one in lumas(256))), abs=1e-5)


def test_the_planes_are_rounded_twice():
    """Red 100 is 401 of 1023, and its luma 85.25."""
    red = np.array([[[100, 0, 0], [255, 255, 255]]], np.uint8)
    assert [yuv_plane(red, 255, index).tolist() for index in range(3)] == [[[85, 1023]], [[466, 512]], [[712, 512]]]


def test_equal_pictures(photo_pair):
    x, _ = photo_pair(120, 90)
    best = dict(zip(NAMES, [1, 1, 1, 1, 0, None, 100, 100], strict=True))
    found = scores(x, x).values
    assert {name: found.get(name) for name in NAMES} == pytest.approx(best, abs=1e-6)


def test_flat_pictures_have_reasons():
    x, y = (Picture(np.full((256, 256, 3), level), 255) for level in (200, 190))
    missing = scores(x, y).missing
    assert all("flat" in missing[f"jpegai_{name}"] for name in ("iw_ssim", "vif", "fsim"))
