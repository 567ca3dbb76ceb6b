import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from codec.base import CodecError
from codec.ltw.parameters import Settings
from codec.ltw.quantizer import twin
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.spatial.code_blocks import quantize_band
from codec.ltw.spatial.step_map import StepMap
from codec.ltw.stream import DamagedStreamError, unpack
from codec.ltw.transform.layout import layout_of
from codec.ltw.transform.twin import bands_of
from metrics.core.color import ycbcr_planes
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer
from metrics.registry import get_metric
from metrics.wpsnr.qpa import block_weights, chroma_offset, qp_offsets

PSNR = [get_metric("psnr")]
ADAPTIVE = {"transform": "adaptive"}
OPTIONS = {
    "qpa": {"qpa": True},
    "cdf97_saliency": {"allocation": "saliency"},
    "variance": {**ADAPTIVE, "allocation": "variance"},
    "weights": ADAPTIVE,
    "saliency": {**ADAPTIVE, "allocation": "saliency", "masking_exponent": 0.9, "edge_threshold": 8},
    "adaptive_qpa": {**ADAPTIVE, "qpa": True, "csf": "2017"},
}
# Streams with a step map or the adaptive transform. They must decode to these pixels for ever, on any machine.
FIXTURES = {
    "qpa": ("color", 40, "4adcd7b1695ea773"),
    "variance": ("grey16", 2000, "8688c1ed4b3cfa01"),
    "saliency": ("color", 40, "88bf014d19f9ee83"),
}


def map_of(data):
    stream, _ = unpack(data)
    return StepMap.unpack(stream.step_map, layout_of(stream.frame.height, stream.frame.width), stream.frame.channels)


def scores_at(ltw, picture, params, *metrics):
    (point,) = ltw.sweep(picture, [params], metrics)
    return np.array(list(point.scores.values.values()))


@pytest.mark.parametrize("name", FIXTURES)
def test_stored_streams_decode_to_pinned_pixels_and_are_encoded_again(ltw, crops, name):
    kind, step, digest = FIXTURES[name]
    stored = (Path(__file__).parent / "streams" / f"{name}.ltw").read_bytes()
    assert hashlib.sha256(ltw.decode(stored).samples.astype("<u2").tobytes()).hexdigest()[:16] == digest
    assert ltw.encode(crops[kind], {**OPTIONS[name], "step": step}) == stored


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("peak", [1, 255, 65535])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (13, 1), (2, 2), (37, 70), (7, 5, 3), (1, 40, 3)])
def test_a_fine_step_loses_nothing(ltw, shape, peak, name):
    picture = Picture(np.random.default_rng(7).integers(0, peak + 1, shape), peak)
    assert np.array_equal(ltw.decode(ltw.encode(picture, {**OPTIONS[name], "step": 0.05})).samples, picture.samples)


@pytest.mark.parametrize("kind", ["grey16", "color"])
def test_each_point_is_what_encode_decode_and_score_give(ltw, crops, kind):
    picture = Picture(crops[kind].samples[:61, :75], crops[kind].peak)
    settings = [{"step": 20, "delta": 0.3}, {"step": 20, "delta": 0.6}, {"bpp": 2}, {"xi": 0.4}]
    grid = [{**option, **setting} for setting in settings for option in ({}, *OPTIONS.values())]
    points = list(ltw.sweep(picture, grid, PSNR))
    assert {point.index for point in points} == set(range(len(grid)))
    ladders = range(3 * len(grid) // 4, len(grid))
    for point in (point for turn, point in enumerate(points) if point.index not in ladders or turn % 4 == 0):
        params = grid[point.index]
        stream = ltw.encode(picture, params if "bpp" in params else {"step": point.chosen.get("step"), **params})
        assert point.size_bytes == len(stream)
        assert point.scores == Scorer(picture, PSNR).score(ltw.decode(stream).samples)
        if "bpp" in params:
            assert 1.96 <= 8 * len(stream) / (picture.width * picture.height) <= 2
    for index in ladders:
        sizes = [point.size_bytes for point in points if point.index == index]
        assert sizes == sorted(set(sizes))
        assert len(sizes) >= 6
        assert 8 * sizes[-1] >= 3 * picture.width * picture.height


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("samples", [np.zeros((1, 1), int), np.full((64, 64), 77), np.tri(50, dtype=int) * 255])
def test_odd_pictures_get_a_ladder(ltw, samples, name):
    assert all(point.size_bytes for point in ltw.sweep(Picture(samples, 255), [OPTIONS[name]], PSNR))


def test_only_one_step_under_9_7_counts_as_plain(ltw):
    assert Settings.of(ltw.check({"qpa": False, "transform": "cdf97"})).is_plain
    assert not any(Settings.of(ltw.check(option)).is_plain for option in OPTIONS.values())


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"qpa": True, "allocation": "saliency"}, "Choose one"),
        ({"edge_threshold": 9}, 'only with transform = "adaptive"'),
        ({**ADAPTIVE, "masking_floor": 9}, 'only with allocation = "saliency"'),
    ],
)
def test_a_parameter_with_no_effect_is_refused(ltw, params, cause):
    with pytest.raises(InputError, match=cause):
        ltw.check(params)


@pytest.mark.parametrize("name", ["cdf97_saliency", "weights"])
def test_a_step_too_small_is_refused(ltw, crops, name):
    with pytest.raises(CodecError, match="too small"):
        ltw.encode(crops["grey16"], {**OPTIONS[name], "step": 1e-6})


def test_any_map_survives_coding_and_a_smooth_one_is_small():
    random, layout = np.random.default_rng(3), layout_of(100, 130)
    wild = StepMap(random.integers(-128, 128, (3, 18), np.int8), 6, random.integers(-128, 128, (17, 22), np.int8))
    smooth = replace(wild, bands=0 * wild.bands, blocks=(np.add.outer(range(17), range(22)) // 5).astype(np.int8))
    for steps in (wild, smooth):
        read = StepMap.unpack(steps.pack(), layout, 3)
        assert np.array_equal(read.bands, steps.bands)
        assert np.array_equal(read.blocks, steps.blocks)
    assert 8 * len(smooth.pack().code) < 1.5 * smooth.blocks.size


def test_offsets_become_factors_by_band_and_by_place():
    layout, bands = layout_of(8, 8), np.zeros((1, 9), np.int8)
    bands[0, -1] = -12
    factors = StepMap(bands, 4, np.array([[0, 6], [0, 0]], np.int8)).factors(layout)[0]
    low, coarsest, *_, lh, hh = bands_of(layout, factors)
    assert lh.tolist() == np.kron([[1, 2], [1, 1]], np.ones((2, 2))).tolist() == (2 * hh).tolist()
    assert (low.item(), coarsest.item()) == pytest.approx((1, np.mean([1, 1, 1, 1 / 4]) ** -0.5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"block_side": 7}, "out of range"), ({"block_side": 1 << 20}, "out of range"), ({"code": b"\1" * 99}, "not end")],
)
def test_a_damaged_map_is_named(ltw, crops, change, cause):
    stream, delta = unpack(ltw.encode(crops["grey"], {**ADAPTIVE, "step": 20}))
    with pytest.raises(DamagedStreamError, match=cause):
        ltw.decode(replace(stream, step_map=replace(stream.step_map, **change)).pack(delta))


def test_quiet_code_blocks_get_no_bits():
    layout, random = layout_of(75, 90), np.random.default_rng(4)
    band, indices = layout.bands[-1], np.empty(layout.size, np.int32)
    values = (random.laplace(size=(band.height, band.width)) * np.linspace(0.5, 3, band.width)).astype(np.float32)
    quantize_band(Quantizer(8, 0.25, "none"), band, np.float32(8), values, indices)
    assert np.array_equal(band.of(indices), twin.water_filled(values, 8, 0.25, 16))
    assert 0 < np.count_nonzero(band.of(indices)) < np.count_nonzero(twin.quantize(values, 8, 0.25))


def test_eq_1_predicts_the_real_mse_and_the_unweighted_sum_does_not(ltw, camera):
    for point in ltw.sweep(camera, [{**ADAPTIVE, "bpp": bpp} for bpp in (0.1, 0.5, 2)], PSNR):
        real = 255**2 / 10 ** (point.scores.values["psnr"] / 10)
        assert point.chosen["weighted_subband_mse"] == pytest.approx(real, rel=0.2)
        assert point.chosen["subband_mse"] < real / 4


def test_each_allocation_wins_by_its_own_measure(ltw, camera):
    metrics = *PSNR, get_metric("d3")
    variance, weights, saliency = (
        scores_at(ltw, camera, {**ADAPTIVE, "allocation": allocation, "bpp": 0.7}, *metrics)
        for allocation in ("variance", "weights", "saliency")
    )
    assert weights[0] > variance[0] + 2
    assert weights[0] > saliency[0]
    assert saliency[1] < weights[1] < variance[1]


def test_adapting_pays_on_sharp_edges(ltw):
    patches = np.random.default_rng(5).integers(0, 256, (5, 5))
    picture = Picture(np.kron(patches, np.ones((24, 40), int)), 255)
    adapted, fixed = (scores_at(ltw, picture, {**ADAPTIVE, "edge_threshold": t, "bpp": 0.2}, *PSNR) for t in (16, 255))
    assert adapted > fixed + 1


def test_qpa_trades_psnr_for_wpsnr(ltw, camera):
    metrics = get_metric("wpsnr"), *PSNR
    gain = scores_at(ltw, camera, {"bpp": 1, "qpa": True}, *metrics) - scores_at(ltw, camera, {"bpp": 1}, *metrics)
    assert gain[0] > 0.2
    assert gain[1] < 0


def test_the_commands_take_the_options(ltw, crops, evalpipe, tmp_path):
    Image.fromarray(crops["color"].samples).save(tmp_path / "in.png")
    for name, option in OPTIONS.items():
        words = [f"--{key.replace('_', '-')}" + f"={value}" * (value is not True) for key, value in option.items()]
        done = evalpipe("encode", tmp_path / "in.png", tmp_path / name, "--bpp=2", "--color=ycbcr", "--json", *words)
        stream = ltw.encode(crops["color"], {**option, "bpp": 2})
        assert ((tmp_path / name).read_bytes(), json.loads(done.out)["size_bytes"]) == (stream, len(stream))
        assert evalpipe("decode", tmp_path / name, tmp_path / "out.png").status == 0
        assert np.array_equal(Image.open(tmp_path / "out.png"), ltw.decode(stream).samples)


def test_the_stream_carries_the_offsets_of_eqs_15_and_19(ltw, crops):
    noise = np.random.default_rng(6).integers(-12, 13, (101, 147, 1)) * [0, 0, 1]
    picture = Picture(np.clip(crops["color"].samples + noise, 0, 255), 255)
    luma, *chromas = ycbcr_planes(picture)
    steps = map_of(ltw.encode(picture, {"qpa": True, "step": 20}))
    assert np.array_equal(steps.blocks, qp_offsets(block_weights(luma)))
    offsets = [0, *(chroma_offset(luma, chroma) for chroma in chromas)]
    assert offsets[1] > 0
    assert steps.bands.tolist() == [[2 * offset] * 18 for offset in offsets]
