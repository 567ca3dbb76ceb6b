import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import entropy

from codec import get_codec
from codec.ltw.auto.estimators import Estimates
from codec.ltw.auto.predictors import ESTIMATORS, Formula, load_predictor
from codec.ltw.encoder import Encoder
from codec.ltw.quantizer.csf import band_weights
from metrics import InputError, Picture, get_metric
from pipeline import read_image

FILE = "version,predictor,csf,xi,delta\n"
FILE += "1,mine,2017,petw_bpp quadratic 0.1 0.1 0 1 2,symbol_entropy logarithmic 0.45 0 0 1 2\n"


@pytest.fixture(scope="module")
def camera(photos):
    return read_image(photos / "camera.png").picture


def plain_estimators(encoder, csf):
    """The paper's definitions, on every coefficient. The sides must be multiples of 64."""
    layout = encoder.layout
    weighted = {
        (band.level, band.orientation): encoder.coefficients[0, band.span].reshape(band.height, -1) * weight
        for band, weight in list(zip(layout.bands, band_weights(layout, csf), strict=True))[1:]
    }
    rounded = Counter(np.concatenate([np.rint(values).ravel() for values in weighted.values()]).tolist())
    symbols, raw = Counter(), 0
    for orientation in (1, 2, 3):
        bits = {level: np.frexp(np.floor(np.abs(weighted[level, orientation]) / 4 + 0.375))[1] for level in range(1, 7)}
        below = {1: np.zeros_like(bits[1], bool)}
        for level in range(2, 7):
            alive = (bits[level - 1] > 0) | below[level - 1]
            below[level] = alive.reshape(len(alive) // 2, 2, -1, 2).any(axis=(1, 3))
        for level in range(1, 7):
            sent = below[level + 1].repeat(2, 0).repeat(2, 1) if level < 6 else np.ones_like(below[6])
            symbols.update(zip(bits[level][sent].tolist(), below[level][sent].tolist(), strict=True))
            raw += bits[level].sum()
    coded = [counts.total() * entropy(list(counts.values()), base=2) / layout.size for counts in (rounded, symbols)]
    return [*coded, coded[1] + raw / layout.size]


@pytest.mark.parametrize("csf", ["none", "2017"])
@pytest.mark.parametrize(("side", "tolerance"), [(64, 1e-3), (512, 0.02)])
def test_estimators_follow_their_definitions(camera, csf, side, tolerance):
    encoder = Encoder(Picture(camera.samples[-side:, -side:], 255))
    estimates = Estimates(encoder, csf)
    assert [estimates[name] for name in ESTIMATORS] == pytest.approx(plain_estimators(encoder, csf), rel=tolerance)


def test_estimators_do_not_depend_on_the_bit_depth(camera):
    deep = Picture(camera.samples.astype(np.uint16) * 257, 65535)
    shallow, deep = (Estimates(Encoder(picture), "2017") for picture in (camera, deep))
    assert [deep[name] for name in ESTIMATORS] == pytest.approx([shallow[name] for name in ESTIMATORS], rel=1e-3)


def test_the_published_predictor_is_equation_6():
    formula = Formula.parse(load_predictor("published", "2013")[0])
    assert [formula(1), formula(2), formula(4)] == [-0.219, 0.108, 0.392]


def test_auto_makes_the_stream_of_the_numbers_that_it_reports(evalpipe, photos, camera, tmp_path):
    auto, plain = tmp_path / "auto.ltw", tmp_path / "plain.ltw"
    options = ["--step", 20, "--csf", 2017]
    chosen = json.loads(evalpipe("encode", photos / "camera.png", auto, "--xi", "auto", *options, "--json").out)
    evalpipe("encode", photos / "camera.png", plain, "--xi", chosen["xi"], "--delta", chosen["delta"], *options)
    assert auto.read_bytes() == plain.read_bytes()
    ltw, params = get_codec("ltw"), {"xi": "auto", "step": 20, "csf": "2017"}
    assert ltw.encode(camera, params) == plain.read_bytes()
    (point,) = ltw.sweep(camera, [params], [get_metric("psnr")])
    assert (point.size_bytes, point.chosen["xi"]) == (chosen["size_bytes"], chosen["xi"])


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (33, 33, 3)])
def test_auto_takes_flat_and_tiny_images(shape):
    ltw, picture = get_codec("ltw"), Picture(np.full(shape, 77), 255)
    outcomes = ltw.sweep(picture, [{"xi": "auto", "step": 1}], [get_metric("psnr")])
    assert [point.scores.lossless for point in outcomes] == [True]


@pytest.mark.parametrize(
    "saved",
    [FILE.encode(), FILE.encode("utf-16"), FILE.replace(",", ";").replace("\n", "\r\n\r\n").encode("utf-8-sig")],
)
def test_a_predictor_file_is_read_into_the_parameters(tmp_path, camera, saved):
    (tmp_path / "mine.csv").write_bytes(saved)
    ltw = get_codec("ltw", tmp_path)
    checked = ltw.check({"xi": "auto", "predictor": "mine", "predictor_file": "mine.csv", "csf": "2017", "step": 9})
    (tmp_path / "mine.csv").unlink()
    (point,) = ltw.sweep(camera, [checked], [])
    assert point.chosen["petw_bpp"] > 2
    assert (point.chosen["xi"], point.chosen["delta"]) == (0.3, 0.45)


@pytest.mark.parametrize(
    ("params", "text", "message"),
    [
        ({"xi": "Auto"}, FILE, "xi: 'Auto' is not a number"),
        ({"predictor": "vif"}, FILE, 'only with xi = "auto"'),
        ({"xi": "auto", "predictor": "publishd"}, FILE, "Did you mean 'published'"),
        ({"xi": "auto", "quantizer": "usq"}, FILE, "Leave one out"),
        ({"xi": "auto", "predictor": "mine", "predictor_file": "p.csv"}, FILE, "is for csf = 2017, not none"),
        ({"xi": "auto", "predictor_file": "p.csv"}, FILE.replace("\n1,", "\n2,"), "version '2'"),
        ({"xi": "auto", "predictor_file": "p.csv"}, FILE.replace("0.45", "nan"), "p.csv is not a file of predictors"),
        ({"xi": "auto", "predictor_file": "p.csv"}, "", "must have the columns"),
        ({"xi": "auto", "predictor_file": "absent.csv"}, "", "absent.csv: No such file"),
    ],
)
def test_mistakes_are_named(tmp_path, params, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        get_codec("ltw", tmp_path).check(params)


def test_a_predictor_file_of_version_1_opens():
    xi, delta = load_predictor("vif", "2017", Path(__file__).with_name("predictors-v1.csv"))
    assert (Formula.parse(xi)(6), delta) == (round(1.21761 - 0.384262 * np.log(6), 3), 0.5)
