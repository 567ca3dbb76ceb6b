import numpy as np
import pytest
from PIL import Image

from metrics import PixelFormat, YuvPicture, get_metric
from metrics.core.yuv.scorer import scorer_for

# The second frame of FFmpeg 9.0.2's xpsnr filter, given each picture twice.
FFMPEG = [
    ("yuv420p", 600, 400, (21.7531, 19.0977, 19.6865)),
    ("yuv420p", 333, 251, (17.73, 18.8788, 21.5044)),
    ("yuv422p10le", 600, 400, (22.0025, 17.5384, 17.8434)),
    ("yuv444p12le", 900, 701, (23.5163, 22.5835, 22.7012)),
    ("yuv420p10le", 2170, 1200, (25.4947, 23.5126, 23.4945)),
    ("yuv420p", 2188, 1200, (25.6163, 23.5349, 23.4911)),
    ("yuv420p", 2190, 1200, (25.6154, 23.5396, 23.4945)),
    ("yuv420p", 40, 30, (36.9432, 38.6532, 36.789)),
]


def planes(photos, name, width, height):
    rgb, own = np.asarray(Image.open(photos / "coffee.png")).astype(int), PixelFormat.named(name)
    x = [np.tile(rgb[..., i], (3, 4))[:a, :b] << (own.bits - 8) for i, (a, b) in enumerate(own.shapes(width, height))]
    return YuvPicture(x, own), YuvPicture([np.roll(plane, 1, 1) // 8 * 8 + 4 for plane in x], own)


def score(x, y):
    return scorer_for(x, [get_metric(f"xpsnr_{plane}") for plane in "yuv"]).score_picture(y)


@pytest.mark.parametrize(("name", "width", "height", "expected"), FFMPEG)
def test_it_equals_ffmpeg(photos, name, width, height, expected):
    assert tuple(score(*planes(photos, name, width, height)).values.values()) == pytest.approx(expected, abs=1e-4)


def test_deeper_planes_meet_the_reference_shifted_up(photos):
    x, y = planes(photos, "yuv422p10le", 600, 400)
    assert tuple(score(x.at_depth(8), y).values.values()) == pytest.approx(FFMPEG[2][3], abs=1e-4)


def test_a_large_picture_with_an_odd_side_has_a_reason(photos):
    assert "even sides" in score(*planes(photos, "yuv420p", 2171, 1200)).missing["xpsnr_y"]
