import numpy as np
import pytest
from PIL import Image

from metrics.core.color import ycbcr_planes
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer
from metrics.registry import get_metric

NAMES = ["psnr", "psnr_y", "psnr_cb", "psnr_cr", "psnr_ycbcr", "psnr_rgb"]


def scores(x, y):
    return Scorer(Picture(x, 255), [get_metric(name) for name in NAMES]).score(y)


def exact_planes(rgb, peak):
    """ITU-T T.871, section 7, before rounding."""
    red, green, blue = np.moveaxis(rgb.astype(float), -1, 0)
    luma, middle = 0.299 * red + 0.587 * green + 0.114 * blue, (peak + 1) // 2
    return np.clip([luma, (blue - luma) / 1.772 + middle, (red - luma) / 1.402 + middle], 0, peak)


def psnr(x, y):
    return 10 * np.log10(255**2 / np.mean((x.astype(float) - y) ** 2))


@pytest.mark.parametrize("peak", [1, 255, 1023, 65535])
def test_planes_are_the_standard_ones_rounded(peak):
    rgb = np.random.default_rng(0).integers(0, peak + 1, (40, 8, 3))
    rgb[0] = peak * np.indices((2, 2, 2)).reshape(3, 8).T
    planes = [plane.samples for plane in ycbcr_planes(Picture(rgb, peak))]
    # The weights have 16 bits.
    assert np.abs(planes - exact_planes(rgb, peak)).max() <= 0.5 + peak / 65536


def test_colour_psnrs(photos):
    x = np.array(Image.open(photos / "chelsea.png").convert("RGB"))
    y = x // 16 * 16
    luma, cb, cr = map(psnr, np.rint(exact_planes(x, 255)), np.rint(exact_planes(y, 255)))
    expected = [luma, luma, cb, cr, (6 * luma + cb + cr) / 8, psnr(x, y)]
    assert scores(x, y).values == pytest.approx(dict(zip(NAMES, expected, strict=True)), abs=5e-3)


def test_grey_pictures_have_no_chroma():
    x = np.zeros((4, 4), np.uint8)
    found = scores(x, x + 1)
    assert set(found.values) == {"psnr", "psnr_y"}
    assert ['color = "ycbcr"' in reason for reason in found.missing.values()] == [True] * 4


def test_a_plane_without_error_leaves_the_mean_undefined():
    x = np.zeros((4, 4, 3), np.uint8)
    found = scores(x, x + 1)
    assert set(found.values) == {"psnr", "psnr_y", "psnr_rgb"}
    assert "one of the Y, Cb and Cr planes" in found.missing["psnr_ycbcr"]
