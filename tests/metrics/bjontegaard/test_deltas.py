import json
from dataclasses import asdict
from math import inf, log, nan

import numpy as np
import pytest

from metrics.bjontegaard import compare_batch, compare_curves, curves
from metrics.core.errors import InputError

METHODS = ["pchip", "akima", "cubic"]
MEASURES = ["bd_rate_percent", "bd_quality", "area_saving_percent", "area_quality_gain"]
RATE, QUALITY = [0.25, 0.5, 1, 2, 3], [28, 31.5, 35.2, 40.9, 45.1]
TEST = [0.2, 0.45, 0.8, 1.9, 2.5], [28.3, 32, 34.9, 41.6, 44.2]
# Quality is 30 + 6 log2(rate) for the anchor and 32 + 5 log2(rate) for the test, which every model fits exactly.
OCTAVES = np.arange(-2.0, 4)
LINES = 2**OCTAVES, 30 + 6 * OCTAVES, 2**OCTAVES, 32 + 5 * OCTAVES


def measures(delta):
    return [getattr(delta, name) for name in MEASURES]


@pytest.mark.parametrize("method", METHODS)
def test_reference_values(shared, method):
    cases = json.loads((shared / "reference" / "bd.json").read_text())["cases"]
    assert len(cases) >= 12
    for case in cases:
        points = [case[curve][axis] for curve in ("anchor", "test") for axis in ("rate", "quality")]
        expected = [case[name][method] for name in MEASURES[:2]]
        assert measures(compare_curves(*points, method=method))[:2] == pytest.approx(expected, abs=1e-6), case["name"]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("cubic", [-13.261772993093556, 0.8007131839739579]),  # As published with the example.
        ("pchip", [-13.292524111, 0.809132035273]),  # This and the next are from the package bjontegaard 1.3.0.
        ("akima", [-13.3434731888, 0.807638429931]),
    ],
)
def test_the_example_of_vceg_m33(method, expected):
    anchor = [90.33, 181.03, 332.99, 547.79], [27.95, 31.17, 34.44, 38.11]
    test = [127.1719, 186.14, 307.2924, 481.5588], [29.9286, 32.4165, 34.7013, 37.4561]
    delta = compare_curves(*anchor, *test, method=method)
    assert measures(delta)[:2] == pytest.approx(expected, abs=1e-8)
    assert (delta.quality_low, delta.quality_high) == (29.9286, 37.4561)
    assert (delta.rate_low, delta.rate_high) == (127.1719, 481.5588)
    assert delta.overlap == pytest.approx((37.4561 - 29.9286) / (38.11 - 27.95))
    assert (delta.reason, delta.warning) == (None, None)


@pytest.mark.parametrize("method", METHODS)
def test_half_the_rate_saves_half(method):
    delta = compare_curves(RATE, QUALITY, np.divide(RATE, 2), QUALITY, method=method)
    assert (delta.bd_rate_percent, delta.area_saving_percent) == pytest.approx((-50, 50), abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ranges", [{}, {"rate_range": (0.3, 1.7)}, {"quality_range": (30, inf)}])
def test_identical_curves_differ_by_exactly_zero(method, ranges):
    delta = compare_curves(RATE, QUALITY, RATE[::-1], QUALITY[::-1], method=method, **ranges)
    assert [repr(value) for value in measures(delta)] == ["0.0"] * 4
    assert delta.overlap == 1


@pytest.mark.parametrize("method", METHODS)
def test_all_four_measures_within_a_rate_range_against_closed_forms(method):
    delta = compare_curves(*LINES, method=method, rate_range=(0.5, 2))
    # The anchor covers 24 to 36 there, and the test 27 to 37.
    assert (delta.quality_low, delta.quality_high, delta.rate_low, delta.rate_high) == pytest.approx((27, 36, 0.5, 2))
    assert delta.overlap == pytest.approx(9 / 13)
    anchor_area, test_area = 6 * (2**1 - 2**-0.5), 5 * (2**0.8 - 2**-1)
    mean_octave = (2 + 0.5) / 1.5 - 1 / log(2)
    expected = [100 * (2 ** (-0.1 - 0.25) - 1), 2, 100 * (1 - test_area / anchor_area), 2 - mean_octave]
    assert measures(delta) == pytest.approx(expected, abs=1e-9)


def test_a_quality_range_limits_the_rates_too():
    delta = compare_curves(*LINES, quality_range=(27, 36))
    assert (delta.rate_low, delta.rate_high) == pytest.approx((2**-0.5, 2**0.8))
    assert (delta.quality_low, delta.quality_high, delta.overlap) == (27, 36, 1)
    assert delta.bd_quality == pytest.approx(2 - 0.15)


def test_both_ranges_at_once():
    delta = compare_curves(*LINES, rate_range=(1, inf), quality_range=(-inf, 42))
    assert (delta.quality_low, delta.quality_high, delta.rate_low, delta.rate_high) == pytest.approx((32, 42, 1, 4))


@pytest.mark.parametrize("ranges", [{"rate_range": (0, inf)}, {"rate_range": (-1, 3)}, {"quality_range": (0, 99)}])
def test_a_range_around_both_curves_changes_nothing(ranges):
    assert compare_curves(RATE, QUALITY, *TEST, **ranges) == compare_curves(RATE, QUALITY, *TEST)


@pytest.mark.parametrize(
    ("test", "options", "defined", "reason"),
    [
        (([4, 5, 6, 7], [50, 51, 52, 53]), {}, [0, 0], "do not overlap in quality or in rate"),
        (([3, 5, 6, 7], [45.1, 51, 52, 53]), {}, [0, 0], "do not overlap in quality or in rate"),
        (([4, 5, 6, 7], [30, 33, 36, 40]), {}, [1, 0], "do not overlap in rate"),
        (([1, 2, 3, 4], [50, 51, 52, 53]), {}, [0, 1], "do not overlap in quality"),
        (TEST, {"rate_range": (5, 6)}, [0, 0], "anchor lies outside the range"),
        (TEST, {"quality_range": (44.5, 50)}, [0, 0], "test curve lies outside the range"),
        (([1], [35]), {}, [0, 0], "test curve has too few usable points (pchip needs 2)"),
        (([], []), {}, [0, 0], "test curve has too few"),
        (([1, 2, 3, 4], [35] * 4), {}, [0, 0], "test curve has too few"),
        (([0.5, 1, 2], [30, 35, 40]), {"method": "cubic"}, [0, 0], "(cubic needs 4)"),
    ],
)
def test_what_cannot_be_computed_is_missing_with_its_reason(test, options, defined, reason):
    delta = compare_curves(RATE, QUALITY, *test, **options)
    assert [value is not None for value in measures(delta)] == defined * 2
    assert reason in delta.reason


def test_a_cubic_that_diverges_gives_no_number():
    delta = compare_curves(RATE, QUALITY, [0.2, 1, 2, 3], [28, 45 - 2e-6, 45 - 1e-6, 45], method="cubic")
    assert (delta.bd_rate_percent, delta.area_saving_percent) == (None, None)
    assert "cubic model diverges" in delta.reason


@pytest.mark.parametrize(
    ("point", "monotonic", "warning"),
    [
        ((0.8, 34.9), True, None),
        ((nan, 30), True, None),
        ((6, inf), True, None),
        ((0, 20), True, "rate of 0 or less"),
        ((-1, 50), True, "rate of 0 or less"),
        ((0.8, 33), False, "test curve is not monotonic"),
        ((0.9, 34.9), False, "test curve is not monotonic"),
        ((4, 40), False, "test curve is not monotonic"),
    ],
)
def test_a_useless_point_changes_no_number(point, monotonic, warning):
    delta = compare_curves(RATE, QUALITY, [point[0], *TEST[0]], [point[1], *TEST[1]])
    assert measures(delta) == measures(compare_curves(RATE, QUALITY, *TEST))
    assert (delta.test_points, delta.anchor_monotonic, delta.test_monotonic) == (5, True, monotonic)
    assert warning in delta.warning if warning else delta.warning is None


@pytest.mark.parametrize("method", ["pchip", "akima"])
def test_two_points_are_a_line_with_warnings(method):
    delta = compare_curves(*LINES[:2], [1, 2], [33, 39], method=method)
    assert delta.bd_quality == pytest.approx(3)
    assert delta.overlap == pytest.approx(0.2)
    assert "fewer than 4 points" in delta.warning
    assert "overlap in less than 50 %" in delta.warning


def test_a_cubic_that_strays_on_a_saturating_score_is_flagged():
    anchor = [0.138306, 0.509399, 1.106303, 2.095256], [0.928841, 0.989086, 0.997003, 0.998987]
    test = [0.123962, 0.499634, 0.999736, 1.995117], [0.959038, 0.988895, 0.996298, 0.999026]
    assert compare_curves(*anchor, *test).warning is None
    assert compare_curves(*anchor, *test, method="cubic").warning == "the cubic result strays from that of pchip"


def test_a_batch_equals_its_pairs_across_blocks_and_leaves_its_input_alone(monkeypatch):
    monkeypatch.setattr(curves, "_BLOCK_POINTS", 50)
    random = np.random.default_rng(1)
    rate = np.exp(random.normal(size=(12, 7)))
    quality = 35 + 5 * np.log(rate) + random.normal(size=rate.shape)
    quality[random.random(rate.shape) < 0.3] = nan
    quality[3] = nan
    before = rate.copy()
    anchors, tests = random.integers(12, size=(2, 40))
    batch = compare_batch(rate, quality, anchors, tests, rate_range=(0.5, 3))
    pairs = [
        compare_curves(rate[a], quality[a], rate[t], quality[t], rate_range=(0.5, 3))
        for a, t in zip(anchors, tests, strict=True)
    ]
    assert list(batch) == pairs
    assert np.array_equal(rate, before)
    assert all((None in measures(pair)) == (pair.reason is not None) for pair in pairs)
    assert 0 < np.isnan(batch.bd_rate_percent).sum() < 40
    json.dumps([asdict(pair) for pair in pairs], allow_nan=False)


def test_an_empty_batch():
    assert len(compare_batch(np.empty((0, 0)), np.empty((0, 0)), [], [])) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare_curves(RATE, QUALITY[1:], *TEST), "anchor's rates and qualities"),
        (lambda: compare_curves(RATE, QUALITY, *TEST, method="pchp"), "Did you mean 'pchip'"),
        (lambda: compare_curves(RATE, QUALITY, *TEST, rate_range=(2, 1)), "rate range 2 to 1 is empty"),
        (lambda: compare_curves(RATE, QUALITY, *TEST, quality_range=(nan, 1)), "is empty"),
        (lambda: compare_batch([RATE], [QUALITY], [0], [-1]), "from 0 to 0"),
        (lambda: compare_batch([RATE], [QUALITY], [0], [0, 0]), "cannot be paired"),
        (lambda: compare_batch(RATE, QUALITY, [0], [0]), "one shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
