import json
import math

import pytest

from evalpipe import InputError, load_study

RATES, PSNR, RAW = [0.125, 0.5], [28.125, 33.5], [0.9, 0.99]
JSON = json.dumps({"name": "A", "results": {"psnr-rgb": PSNR, "ms-ssim-rgb": RAW, "bpp": RATES, "encoding_time": [1]}})


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, metrics=("psnr_rgb", "ms_ssim_rgb"), **table):
        (tmp_path / "a.txt").write_text(text)
        study = {"metrics": metrics, "codecs": {"j": {"codec": "jpeg"}}, "curves": {"a": {"file": "a.txt", **table}}}
        return load_study(study, folder=tmp_path).curves[0]

    return save_and_read


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (JSON, {}),
        (JSON.replace("-rgb", ""), {}),
        (JSON.replace("psnr-rgb", "x"), {"columns": {"bpp": "bpp", "psnr_rgb": "x", "ms_ssim_rgb": "ms-ssim-rgb"}}),
        (
            json.dumps([{"bpp": r, "psnr_rgb": p, "ms_ssim_rgb": m} for r, p, m in zip(RATES, PSNR, RAW, strict=True)]),
            {},
        ),
        ("bpp;PSNR RGB (dB);MS-SSIM RGB (dB)\n0,125;28,125;10\n0,5;33,5;20", {}),
        ("image,q,rate,psnr_rgb,ms_ssim_rgb\nb,2,.25,34,.99\nb,1,.1,28,.85\nc,1,.15,28.25,.95\nc,2,.75,33,.99", {}),
    ],
)
def test_one_curve_in_many_forms(read, text, table):
    points = read(text, **table).points
    for metric, scores in (("psnr_rgb", PSNR), ("ms_ssim_rgb", RAW)):
        assert [*map(sorted, points[metric])] == [pytest.approx(RATES), pytest.approx(scores)]


@pytest.mark.parametrize("between", [", ", " ", "\t", ";"])
def test_two_bare_columns(read, between):
    text = f"# on Kodak, 24 images\n\n0.125{between}28.125\n0.5{between}33.5\n"
    for curve in (
        read(text, metric="psnr_rgb"),
        read(text, ["psnr_rgb"]),
        read(text, columns={"bpp": 1, "psnr_rgb": 2}),
    ):
        assert (curve.points, curve.mentions) == ({"psnr_rgb": (RATES, PSNR)}, "kodak")


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("0.1 30\n0.2 33", {}, "Say which score"),
        ("0.1 0.9\n0.2 0.95", {"metric": "psnr_rgb"}, "not psnr_rgb in dB"),
        ("0.1 90\n0.2 95", {"metric": "ms_ssim_rgb"}, "raw, up to 1, or in dB"),
        ("800 30\n1600 33", {"metric": "psnr_rgb"}, "not in bits a pixel"),
        ("0.1 30\n0.2 33", {"metric": "psnr_rbg"}, "Did you mean 'psnr_rgb'"),
        (JSON.replace("28.125, ", ""), {}, "2 values of 'bpp' and 1 values of 'psnr-rgb'"),
        (JSON[:-1], {}, "line 1: not valid JSON"),
        ('{"bpp": [1], "lpips": [2]}', {}, "none is named as a metric"),
        ("image,bpp,psnr_rgb\nb,1,30\nb,2,33\nc,1,30", {}, "differing sets of images"),
        ("image,qp,bpp,psnr_rgb\nb,1,1,30\nb,2,2,33\nc,2,1,30\nc,3,2,33", {}, "differing sets of images"),
        (JSON, {"file": "absent.json"}, "does not exist"),
    ],
)
def test_a_refusal(read, text, table, message):
    with pytest.raises(InputError, match=rf"\[curves.a\] .*{message}"):
        read(text, **table)


def test_decibels_are_read_back_exactly(read):
    assert read(f"1 {-10 * math.log10(0.03)}\n2 30", metric="ms_ssim_rgb").points["ms_ssim_rgb"][1] == pytest.approx(
        [0.97, 0.999]
    )
