from math import inf, log, nan

import numpy as np
import pytest
from scipy import stats

from metrics.bjontegaard import bootstrap_interval, mean_quality, quality_at, rate_at, to_decibels, twins
from metrics.bjontegaard.curves import FEWEST_POINTS, Fronts
from metrics.core.errors import InputError

RATE, QUALITY = [[4, 0.25, nan, 1, 0.5, 2]], [[42, 18, 99, 30, 24, 36]]  # 30 + 6 log2(rate)


@pytest.mark.parametrize("points", [1, 2, 5, 17, 200])
def test_fronts_match_their_twin(points):
    random = np.random.default_rng(points)
    rate = random.integers(-1, 2 * points + 1, (30, points)).astype(float)
    quality = rate + random.choice([-2, 0, 0, 0, 1, nan, inf], rate.shape)
    fronts = Fronts(rate, quality, "pchip")
    for row, count in enumerate(fronts.count):
        expected = twins.pareto_front(rate[row], quality[row])
        assert np.array_equal([fronts.rate[row, :count], fronts.quality[row, :count]], expected)
        distinct = {(r, q) for r, q in zip(rate[row], quality[row], strict=True) if r > 0 and np.isfinite(q)}
        assert fronts.monotonic[row] == (len(distinct) == count)


@pytest.mark.parametrize(
    ("method", "points"), [(method, n) for method, fewest in FEWEST_POINTS.items() for n in (*range(fewest, 6), 15)]
)
@pytest.mark.parametrize("x_is_log", [True, False])
def test_models_and_their_means_match_scipy(method, points, x_is_log):
    random = np.random.default_rng(points)
    log_rate, quality = np.cumsum(random.uniform(0.1, 2, (2, 5, points)), axis=2)
    quality[0] = 0.999 + quality[0] * 1e-5
    fronts = Fronts(np.exp(log_rate - 4), quality, method)
    model = fronts.quality_model(method) if x_is_log else fronts.log_rate_model(method)
    x, y = (fronts.log_rate, quality) if x_is_log else (quality, fronts.log_rate)
    at = x[:, :1] + (x[:, -1:] - x[:, :1]) * [0, 0.07, 0.4, 0.9]
    values, means = model.at(at), model.means(at[:, 1].copy(), at[:, 3].copy())
    for row in range(5):
        twin = twins.fit(x[row], y[row], method)
        assert values[row] == pytest.approx(twin(at[row]), abs=1e-8)
        expected = twins.means(twin, at[row, 1], at[row, 3], x[row], x_is_log=x_is_log)
        assert means[:, row] == pytest.approx(expected, rel=1e-8, abs=1e-9)


def test_akima_at_a_corner_between_two_straight_runs():
    quality, log_rate = np.arange(7.0), np.array([0, 1, 2, 3, 3.5, 4, 4.5])
    at = np.linspace(0, 6, 25)
    expected = np.exp(twins.fit(quality, log_rate, "akima")(at))
    assert rate_at([np.exp(log_rate)], [quality], at, method="akima")[0] == pytest.approx(expected)


def test_rates_one_bit_apart_are_a_tie():
    rate = [[100, 1000, np.nextafter(1000, inf), 10_000]]
    assert quality_at(rate, [[1, 1.5, 2, 3]], [1000])[0] == pytest.approx([2])


@pytest.mark.parametrize("method", FEWEST_POINTS)
def test_mean_quality_is_over_linear_rate_and_needs_the_whole_interval(method):
    low, high = [0.5, 0.25, 0.2, 1, 0, 2, nan], [1, 4, 1, 4.01, 1, 1, 1]
    means = mean_quality(RATE * 7, QUALITY * 7, low, high, method=method)
    expected = [30 + 6 * (1 - 1 / log(2)), 30 + 6 * (8.5 / 3.75 - 1 / log(2)), nan, nan, nan, nan, nan]
    assert means == pytest.approx(expected, abs=1e-10, nan_ok=True)


@pytest.mark.parametrize("method", FEWEST_POINTS)
def test_reading_a_curve_reaches_its_ends_and_no_further(method):
    qualities = quality_at(RATE, QUALITY, [0, 0.2499, 0.25, 2**0.5, 4, 4.001], method=method)
    assert qualities[0] == pytest.approx([nan, nan, 18, 33, 42, nan], nan_ok=True)
    rates = rate_at(RATE, QUALITY, [17.9, 18, 33, 42, inf], method=method)
    assert rates[0] == pytest.approx([nan, 0.25, 2**0.5, 4, nan], nan_ok=True)


def test_a_lone_point_is_no_curve():
    assert np.isnan(quality_at([[1.0]], [[30.0]], [1.0])).all()


def test_decibels():
    assert to_decibels([0, 0.9, 0.999, 1, 1.2, nan]) == pytest.approx([0, 10, 30, nan, nan, nan], nan_ok=True)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_interval_agrees_with_scipy(level):
    values = np.random.default_rng(0).exponential(size=24)
    expected = stats.bootstrap([values], np.mean, confidence_level=level, method="percentile", rng=1)
    assert bootstrap_interval(values, level=level) == pytest.approx(
        expected.confidence_interval, abs=0.15 * expected.standard_error
    )


def test_the_interval_ignores_order_and_missing_values():
    assert bootstrap_interval([3.1, nan, 1.7, 2.9, 8.3]) == bootstrap_interval([8.3, 2.9, 1.7, 3.1])
    assert bootstrap_interval([0.1] * 7) == (0.1, 0.1)
    assert np.isnan([bootstrap_interval([]), bootstrap_interval([1, nan])]).all()
    with pytest.raises(InputError, match="between 0 and 1"):
        bootstrap_interval([1, 2], level=95)
