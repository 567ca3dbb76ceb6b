import subprocess
from dataclasses import replace

import numpy as np
import pytest

from evalpipe import InputError, Picture, PixelFormat, YuvPicture, get_metric, read_image, write_image
from metrics.core.yuv.scorer import YuvScorer


@pytest.fixture(scope="module")
def photo(photos):
    return Picture(read_image(photos / "coffee.png").picture.samples[100:160, 200:290], 255)


@pytest.mark.parametrize(
    ("given", "white", "red"),
    [
        (PixelFormat("444"), (235, 128, 128), (63, 102, 240)),
        (PixelFormat("444", 10), (940, 512, 512), (250, 409, 960)),
        (PixelFormat("420", matrix="bt601"), (235, 128, 128), (81, 90, 240)),
        (PixelFormat("422", matrix="bt601", range="full"), (255, 128, 128), (76, 85, 255)),
    ],
)
def test_the_levels_of_colour_bars(given, white, red):
    for rgb, expected in (((255, 255, 255), white), ((255, 0, 0), red)):
        planes = YuvPicture.from_picture(Picture(np.full((5, 7, 3), rgb), 255), given)
        assert tuple(np.unique(array).item() for array in planes.arrays) == expected
        assert np.abs(planes.converted(255, 3).samples - np.array(rgb)).max() <= 1


@pytest.mark.parametrize(
    ("name", "own", "told"),
    [
        ("yuv420p", {}, ""),
        ("yuv420p10le", {"chroma_siting": "left"}, ":{side}_h_chr_pos=0:{side}_v_chr_pos=128"),
        ("yuv420p", {"chroma_siting": "topleft"}, ":{side}_h_chr_pos=0:{side}_v_chr_pos=0"),
        ("yuv422p", {"matrix": "bt601"}, ""),
        ("yuv444p10le", {"matrix": "bt2020"}, ""),
    ],
)
def test_both_ways_against_ffmpeg(photo, tmp_path, program, name, own, told):
    given = replace(PixelFormat.named(name), **own)
    scale = (
        "scale={side}_color_matrix="
        + given.matrix
        + told
        + ":flags=bicubic+accurate_rnd+full_chroma_inp+full_chroma_int"
    )
    write_image(tmp_path / "in.png", photo)
    raw = tmp_path / f"90x60_{name}.yuv"
    ffmpeg = [program("ffmpeg"), "-v", "error"]
    subprocess.run(
        [*ffmpeg, "-i", tmp_path / "in.png", "-vf", scale.format(side="out"), "-pix_fmt", name, raw], check=True
    )
    theirs = YuvPicture(read_image(raw).picture.arrays, given)
    for ours, other in zip(YuvPicture.from_picture(photo, given).arrays, theirs.arrays, strict=True):
        assert np.abs(ours.astype(int) - other).max() <= 1
    source = ["-f", "rawvideo", "-s", "90x60", "-pix_fmt", name, "-i", raw]
    subprocess.run(
        [*ffmpeg, *source, "-vf", scale.format(side="in"), "-pix_fmt", "rgb24", tmp_path / "out.png"], check=True
    )
    back = read_image(tmp_path / "out.png").picture.samples
    assert np.abs(theirs.converted(255, 3).samples.astype(int) - back).max() <= 1


def scores(reference, distorted, *names):
    return YuvScorer(reference, list(map(get_metric, names))).score_picture(distorted)


def test_peaks_and_weights():
    own = PixelFormat("420", 10)
    reference = YuvPicture([np.full(shape, 500) for shape in own.shapes(7, 5)], own)
    distorted = YuvPicture([plane + error for plane, error in zip(reference.arrays, (1, 2, 4), strict=True)], own)
    y, cb, cr = 20 * np.log10(1023 / np.array([1, 2, 4]))
    lower = 20 * np.log10(1023 / 1020)
    expected = {"psnr": y, "psnr_cb": cb, "psnr_ycbcr": (6 * y + cb + cr) / 8, "psnr_cr_ctc": cr - lower}
    expected |= {"psnr_ycbcr_1411": (14 * y + cb + cr) / 16, "psnr_ycbcr_1411_ctc": (14 * y + cb + cr) / 16 - lower}
    assert scores(reference, distorted, *expected).values == pytest.approx(expected)


def test_rgb_metrics_take_the_original_and_a_deeper_output_changes_no_scale(photo):
    reference = YuvPicture.from_picture(photo, PixelFormat())
    same = scores(reference, YuvPicture(reference.arrays, reference.pixel_format), "psnr_rgb", "psnr_cb")
    error = np.mean((photo.samples - reference.converted(255, 3).samples.astype(float)) ** 2)
    assert same.lossless and same.values == pytest.approx({"psnr_rgb": 10 * np.log10(255**2 / error)})
    coarse = YuvPicture([array & 0xF8 for array in reference.arrays], reference.pixel_format)
    names = "psnr", "psnr_cb", "wpsnr", "wpsnr_cb", "ssim", "psnr_rgb"
    assert scores(reference, coarse.at_depth(10), *names).values == pytest.approx(
        scores(reference, coarse, *names).values
    )


def test_wrong_planes_are_refused():
    with pytest.raises(InputError, match="not those of yuv420p"):
        YuvPicture([np.zeros((5, 7), int), np.zeros((2, 3), int), np.zeros((2, 3), int)], PixelFormat())
