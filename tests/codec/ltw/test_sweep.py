import numpy as np
import pytest
from PIL import Image

from codec.base import CodecError, Failure
from codec.ltw.encoder import Encoder
from codec.ltw.entropy.coder import EntropyCoder
from codec.ltw.sweep import backend
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer
from metrics.registry import get_metric

PSNR = [get_metric("psnr")]


def run(ltw, picture, grid, metrics=PSNR):
    return list(ltw.sweep(picture, [ltw.check(params) for params in grid], metrics))


def rates_bpp(points, picture):
    return np.array([8 * point.size_bytes / (picture.width * picture.height) for point in points])


@pytest.fixture
def calls(monkeypatch):
    """calls(owner, name) starts a list of that function's arguments."""

    def watch(owner, name):
        seen, real = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: seen.append(args) or real(*args))
        return seen

    backend._compile(1, 255)
    return watch


@pytest.mark.parametrize("kind", ["grey", "color", "grey16", "color10"])
def test_each_point_is_what_encode_decode_and_score_give(ltw, crops, kind):
    picture = crops[kind]
    settings = [{"step": 0.7}, {"step": 30, "csf": "2017", "xi": -0.2}, {"bpp": 1}, {"q": 2}, {"xi": 0.9}]
    grid = [{**setting, "delta": delta} for delta in (0, 0.4, 1) for setting in settings]
    grid += [{"step": 9, "sign_coding": False}, {"bpp": 2, "two_contexts": True}, {"quantizer": "usq"}]
    points = run(ltw, picture, grid)
    assert {point.index for point in points} == set(range(len(grid)))
    for point in points:
        params = grid[point.index]
        assert ("step" in point.chosen) == ("step" not in params)
        stream = ltw.encode(picture, params if params.keys() & {"bpp", "q"} else {**params, **point.chosen})
        assert point.size_bytes == len(stream)
        assert point.scores == Scorer(picture, PSNR).score(ltw.decode(stream, {}).samples)


def test_deltas_share_a_coding_and_one_point_in_200_is_decoded(ltw, crops, calls):
    codings, decodings = calls(Encoder, "code"), calls(backend, "decode")
    grid = [{"step": step, "delta": tenths / 10} for tenths in range(10) for step in range(5, 65)]
    points = run(ltw, crops["grey"], grid)
    assert (len(points), len(codings), len(decodings)) == (600, 60, 3)
    assert len({ltw.shared_work(ltw.check(params)) for params in grid}) == 60
    assert {(point.encode_seconds, point.decode_seconds) for point in points} == {(None, None)}


def test_a_lone_delta_is_really_decoded_and_timed(ltw, crops, calls):
    decodings = calls(backend, "decode")
    points = run(ltw, crops["grey"], [{"step": 8}, {"bpp": 1}, {}])
    assert len(decodings) == len(points)
    assert all(point.encode_seconds > 0 and point.decode_seconds > 0 for point in points)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("setting", [{"step": 8}, {}])
def test_a_decoder_that_disagrees_stops_the_sweep(ltw, crops, monkeypatch, setting, flat):
    real = EntropyCoder.decode

    def faulty(self, payload, indices, **options):
        real(self, payload, indices, **options)
        indices[0, 0] += 64

    monkeypatch.setattr(EntropyCoder, "decode", faulty)
    # The flat picture's ladder ends before the point that was to be checked.
    picture = Picture(np.full((90, 90), 9), 255) if flat else crops["grey"]
    with pytest.raises(CodecError, match="the sweep and the real decoder disagree"):
        run(ltw, picture, [{**setting, "delta": delta} for delta in (0.3, 0.5)])


def test_a_bad_parameter_set_fails_alone(ltw, crops):
    grid = [{"bpp": 0.001}, {"step": 1e-6}, {"step": 8}, {"bpp": 0.001, "delta": 0.5}, {"bpp": 0.3, "xi": 1}]
    results = {result.index: result for result in run(ltw, crops["grey"], grid)}
    assert [isinstance(results[index], Failure) for index in range(5)] == [True, True, False, True, True]
    assert "cannot be reached" in results[0].cause
    assert "too small" in results[1].cause
    assert "lower xi" in results[4].cause


def test_an_unknown_backend_is_refused(ltw, crops):
    with pytest.raises(CodecError, match="no backend 'tpu'"):
        list(ltw.sweep(crops["grey"], [ltw.check({})], PSNR, "tpu"))


@pytest.mark.parametrize("csf", ["none", "2017"])
@pytest.mark.parametrize("xi", [-0.25, 0.25, 0.8])
def test_a_ladder_covers_every_range_and_wastes_few_codings(ltw, camera, calls, xi, csf):
    codings = calls(Encoder, "code")
    points = run(ltw, camera, [{"xi": xi, "csf": csf}])
    rates = rates_bpp(points, camera)
    assert len(points) == ltw.ladder_points >= 12
    assert 0.035 < rates[0] <= 0.05
    assert 3 <= rates[-1] < 3.4
    assert np.all(np.diff(rates) > 0)
    assert np.histogram(rates, [0.06, 0.5, 1, 1.5, 3])[0].min() >= 2
    assert len(codings) <= len(points) + 2
    assert all(point.chosen["step"] == float(f"{point.chosen['step']:.5g}") for point in points)


def test_a_ladder_does_not_depend_on_the_rest_of_the_grid(ltw, crops):
    alone = run(ltw, crops["grey"], [{"xi": 0.3}])
    crowd = run(ltw, crops["grey"], [{"xi": 0.1}, {"bpp": 1, "xi": 0.3}, {"xi": 0.3, "delta": 1}, {"xi": 0.3}])
    assert [(p.chosen, p.size_bytes, p.scores) for p in alone] == [
        (p.chosen, p.size_bytes, p.scores) for p in crowd if p.index == 3
    ]


def test_rungs_barely_move_with_xi(ltw, camera):
    points = run(ltw, camera, [{"xi": hundredths / 100} for hundredths in range(20, 28)], [])
    moves = abs(np.diff(np.log(rates_bpp(points, camera).reshape(8, -1)), axis=0))
    assert moves.max() < 0.06
    assert moves[:, 5:].max() < 0.02


def test_with_no_dead_zone_the_ladder_starts_above_a_bit_a_pixel(ltw, camera, calls):
    codings = calls(Encoder, "code")
    rates = rates_bpp(run(ltw, camera, [{"xi": 1}]), camera)
    assert rates[0] > 1
    assert rates[-1] >= 3
    assert 4 <= len(rates) <= len(codings) <= len(rates) + 3


@pytest.mark.parametrize("xi", [0.25, 1])
@pytest.mark.parametrize(
    "samples",
    [
        np.full((64, 64), 77),
        np.zeros((1, 1), int),
        np.add.outer(np.arange(100), np.arange(100)),
        np.random.default_rng(8).integers(0, 256, (8, 8)),
        np.random.default_rng(8).integers(0, 256, (1, 2000)),
        np.random.default_rng(8).integers(0, 2, (90, 90)),
    ],
    ids=["flat", "1x1", "ramp", "8x8", "row", "binary"],
)
def test_odd_pictures_get_distinct_rungs_that_end_at_the_first_lossless_one(ltw, samples, xi):
    points = run(ltw, Picture(samples, 255), [{"xi": xi}])
    assert points
    assert np.all(np.diff([point.size_bytes for point in points]) > 0)
    assert not any(point.scores.lossless for point in points[:-1])


def test_rate_control_lands_just_under_the_target_in_few_codings(ltw, photos, calls):
    codings, targets = calls(Encoder, "code"), np.array([0.125, 0.25, 0.5, 1, 2, 3])
    for name, csf in [("astronaut", "none"), ("camera", "2013"), ("chelsea", "2017"), ("coffee", "none")]:
        picture = Picture(np.asarray(Image.open(photos / f"{name}.png").convert("L")), 255)
        sizes = np.array([len(ltw.encode(picture, {"bpp": bpp, "csf": csf})) for bpp in targets.tolist()])
        shares = 8 * sizes / (picture.width * picture.height) / targets
        assert np.all((shares >= 0.99) & (shares <= 1)), (name, shares)
    assert len(codings) <= 3 * 4 * len(targets)


def test_a_target_above_all_that_a_picture_needs_gives_a_lossless_stream(ltw, crops):
    (point,) = run(ltw, crops["grey"], [{"bpp": 50}])
    assert point.scores.lossless
    assert rates_bpp([point], crops["grey"])[0] < 50
