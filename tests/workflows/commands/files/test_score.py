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


@pytest.fixture
def sequence(tmp_path):
    """Writes 4:2:0 frames of a ramp; `errors` holds what each frame adds to its Y, Cb and Cr."""

    def write(name, errors, width=96, space="420jpeg"):
        kind = "<u2" if "p10" in space else "u1"
        shapes = [(64, width), *[(64, width) if space == "444" else (32, width // 2)] * 2]
        data = f"YUV4MPEG2 W{width} H64 F25:1 C{space}\n".encode()
        for frame in errors:
            planes = [np.indices(shape).sum(axis=0) + error for shape, error in zip(shapes, frame, strict=True)]
            data += b"FRAME\n" + b"".join(plane.astype(kind).tobytes() for plane in planes)
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return write


def test_sequences_by_frame_and_their_mean(evalpipe, sequence):
    paths = sequence("a.y4m", [(0, 0, 0)] * 2), sequence("b.y4m", [(1, 2, 4), (10, 2, 4)])
    values = json.loads(evalpipe("score", *paths, "--color", "ycbcr", "--json").out)
    one = 20 * np.log10(255)
    assert [frame["psnr"] for frame in values["frames"]] == pytest.approx([one, one - 20])
    assert values["psnr"] == pytest.approx(one - 10)
    assert (values["psnr_cb"], values["psnr_cr"]) == pytest.approx((one - 6.0206, one - 12.0412))
    assert values["psnr_ycbcr"] == pytest.approx(one - (60 + 6.0206 + 12.0412) / 8)
    assert "psnr_rgb" not in values
    # A ramp's activity is at the floor of 4. The paper takes a_pic from the plane's size, and VTM from the luma's.
    ratio = np.sqrt(3840 * 2160 / (96 * 64))
    assert values["wpsnr"] == pytest.approx(values["psnr"] - 10 * np.log10(np.sqrt(256 * ratio) / 4))
    assert values["wpsnr_cb"] == pytest.approx(values["psnr_cb"] - 10 * np.log10(np.sqrt(256 * 2 * ratio) / 4))
    lines = evalpipe("score", *paths, "--metric", "psnr").out.splitlines()
    assert [line.split() for line in lines[2:]] == [["1", "48.130804"], ["2", "28.130804"], ["mean", "38.130804"]]


def test_vtm_weights_subsampled_chroma_by_the_size_of_the_luma(evalpipe, sequence):
    paths = sequence("a.y4m", [(0, 0, 0)], 160), sequence("b.y4m", [(1, 1, 1)], 160)
    values = json.loads(evalpipe("score", *paths, "--metric", "wpsnr_vtm", "--metric", "wpsnr_vtm_cb", "--json").out)
    assert values["wpsnr_vtm_cb"] == pytest.approx(values["wpsnr_vtm"])


def test_a_lossless_frame_leaves_the_pooled_error(evalpipe, sequence):
    paths = sequence("a.y4m", [(0, 0, 0)] * 2), sequence("b.y4m", [(2, 4, 4), (0, 0, 4)])
    result = evalpipe("score", *paths, "--metric=psnr", "--metric=psnr_ycbcr", "--metric=psnr_cr", "--json")
    values, (y, cb, cr) = json.loads(result.out), 10 * np.log10(255**2 / np.array([2, 8, 16]))
    assert (values["psnr"], values["psnr_ycbcr"]) == pytest.approx((y, (6 * y + cb + cr) / 8))
    assert (values["frames"][1]["psnr"], values["pooled metrics"]) == (None, ["psnr", "psnr_ycbcr"])
    assert "pooled over all frames" in result.err and "sees no error (frame 2; 1 of 2" in result.err
    assert json.loads(evalpipe("score", paths[0], paths[0], "--metric=psnr", "--json").out)["psnr"] is None


def test_raw_planes_by_name_by_flag_and_by_the_reference(evalpipe, tmp_path):
    planes = np.random.default_rng(0).integers(20, 200, 35 * 21 + 2 * 18 * 11)
    for name, samples in {"a_35x21.yuv": planes, "a.yuv": planes, "b.yuv": planes + 2}.items():
        (tmp_path / name).write_bytes(samples.astype("u1").tobytes())
    (tmp_path / "c_10bit.yuv").write_bytes((4 * planes + 1).astype("<u2").tobytes())

    def cb(reference, distorted, *flags):
        done = evalpipe("score", tmp_path / reference, tmp_path / distorted, "--metric=psnr_cb", "--json", *flags)
        return json.loads(done.out)["psnr_cb"] if done.out else done.err

    assert cb("a_35x21.yuv", "b.yuv") == cb("a.yuv", "b.yuv", "--size=35x21") == pytest.approx(20 * np.log10(255 / 2))
    assert cb("a_35x21.yuv", "c_10bit.yuv") == pytest.approx(20 * np.log10(1020))
    assert "does not give its size" in cb("a.yuv", "b.yuv")
    assert "would fit 35x21 yuv420p" in cb("a.yuv", "b.yuv", "--size=35x21", "--pixel-format=yuv444p")


@pytest.mark.parametrize(
    ("frames", "layout", "message"),
    [
        (3, {}, "is 3 frames long"),
        (2, {"width": 48}, "is 48x64"),
        (2, {"space": "420p10"}, "is 10-bit"),
        (2, {"space": "444"}, "is 444"),
    ],
)
def test_sequences_that_cannot_be_compared(evalpipe, sequence, frames, layout, message):
    paths = sequence("a.y4m", [(0, 0, 0)] * 2), sequence("b.y4m", [(1, 1, 1)] * frames, **layout)
    result = evalpipe("score", *paths, "--color", "ycbcr")
    assert (result.status, result.out) == (2, "")
    assert f"b.y4m {message}" in result.err


@pytest.mark.parametrize("name", ["ssimulacra2", "butteraugli_3norm"])
def test_an_error_map_shows_where(evalpipe, photos, save, tmp_path, name):
    rgb = np.array(Image.open(photos / "chelsea.png").convert("RGB"))[:128]
    x = save("x.png", rgb)
    rgb[40:80, 20:60] //= 2
    y, target = save("y.png", rgb), tmp_path / "map.png"
    assert name in evalpipe("score", x, y, "--metric", name, "--error-map", target).out
    drawn = np.array(Image.open(target))
    assert drawn[60, 40].sum() > 500 > 20 > drawn[60, 440].sum()
    assert "it is the input" in evalpipe("score", x, y, "--metric", name, "--error-map", y).err
    assert "draws one map" in evalpipe("score", x, y, "--error-map", target).err


def test_metrics_that_weigh_motion_elsewhere_say_that_they_do_not(evalpipe, tmp_path):
    frames = np.random.default_rng(0).integers(16, 200, (2, 48 * 48), np.uint8)
    for name, own in (("x", frames), ("y", frames ^ 3)):
        body = b"".join(b"FRAME\n" + frame.tobytes() for frame in own)
        (tmp_path / f"{name}.y4m").write_bytes(b"YUV4MPEG2 W48 H48 F25:1 Cmono\n" + body)
    done = evalpipe("score", tmp_path / "x.y4m", tmp_path / "y.y4m", "--metric=vmaf", "--metric=xpsnr_y", "--json")
    assert "vmaf, xpsnr_y: each frame is scored as a still picture" in done.err
    assert all(json.loads(done.out).values())
