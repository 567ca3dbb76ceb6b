import json

import numpy as np
import pytest
from PIL import Image

LUMA = ["psnr", "ssim", "ms_ssim", "ms_ssim_vqmt", "psnr_hvs", "psnr_hvs_m"]
COLOR = ["psnr_y", "psnr_cb", "psnr_cr", "psnr_ycbcr", "psnr_rgb"]


@pytest.fixture
def save(tmp_path):
    def save(name, samples):
        Image.fromarray(samples).save(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def pair(photos, save):
    rgb = np.array(Image.open(photos / "chelsea.png").convert("RGB"))
    return photos / "chelsea.png", save("distorted.png", rgb ^ 1)


def test_luma_by_default(evalpipe, pair):
    result = evalpipe("score", *pair, "--json")
    values = json.loads(result.out)
    x, y = (np.array(Image.open(path).convert("L"), float) for path in pair)
    assert result.status == 0
    assert set(LUMA) <= set(values) and not set(COLOR) & set(values)
    assert values["psnr"] == pytest.approx(10 * np.log10(255**2 / np.mean((x - y) ** 2)))


@pytest.mark.parametrize("options", [("--color", "ycbcr"), ("--metric", "psnr_rgb")])
def test_colour_when_asked(evalpipe, pair, options):
    assert json.loads(evalpipe("score", *pair, *options, "--json").out)["psnr_rgb"] == pytest.approx(48.1308036)


def test_a_table_in_the_order_given(evalpipe, pair):
    lines = evalpipe("score", *pair, "--metric", "ssim", "--metric", "psnr_rgb", "--metric", "ssim").out.splitlines()
    assert [line.split()[0] for line in lines[2:]] == ["ssim", "psnr_rgb"]
    assert lines[3].split() == ["psnr_rgb", "dB", "48.130804"]


def test_missing_values_are_null_with_a_reason(evalpipe, save):
    path = save("small.png", np.zeros((12, 12), np.uint8))
    result = evalpipe("score", path, path, "--json")
    values = json.loads(result.out)
    assert (result.status, values["psnr"], values["ssim"], values["ms_ssim"]) == (0, None, 1, None)
    assert "psnr is missing: infinite" in result.err
    assert "176x176" in result.err


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (np.zeros((4, 5), np.uint8), (), "is 5x4"),
        (np.full((4, 4), 60_000, np.uint16), (), "is 16-bit"),
        (np.zeros((4, 4, 3), np.uint8), ("--color", "ycbcr"), "is RGB"),
        (np.zeros((4, 4, 4), np.uint8), (), "transparen"),
    ],
)
def test_pairs_that_cannot_be_compared(evalpipe, save, other, options, message):
    result = evalpipe("score", save("a.png", np.zeros((4, 4), np.uint8)), save("b.png", other), *options)
    assert (result.status, result.out) == (2, "")
    assert "b.png" in result.err and message in result.err


def test_transparency_on_a_background(evalpipe, save):
    black, clear = save("a.png", np.zeros((4, 4), np.uint8)), save("b.png", np.zeros((4, 4, 4), np.uint8))
    result = evalpipe("score", black, clear, "--background", "255,255,255", "--metric", "psnr", "--json")
    assert json.loads(result.out) == {"psnr": 0}
    assert "flattened" in result.err


def test_a_metric_in_the_current_folder(evalpipe, pair, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("def width(reference, distorted):\n    return distorted.width\n")
    monkeypatch.chdir(tmp_path)
    result = evalpipe("score", *pair, "--metric", "mine:width", "--json")
    assert json.loads(result.out) == {"width": Image.open(pair[0]).width}
