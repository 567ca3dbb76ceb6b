import numpy as np
import pytest
from scipy import optimize, stats

from pipeline.compare.correlation import correlate

RANDOM = np.random.default_rng(3)
X = RANDOM.uniform(20, 45, 120)
Y = 1 + 4 / (1 + np.exp(-(X - 31) / 2.5)) + RANDOM.normal(0, 0.3, 120)


def test_against_scipy():
    def curve(x, a, b, c, d, e):
        return a * (0.5 - 1 / (1 + np.exp(b * (x - c)))) + d * x + e

    fitted = curve(X, *optimize.curve_fit(curve, X, Y, [4, 0.4, 31, 0, 3])[0])
    found = correlate(X, Y, np.arange(120) // 12)
    expected = {"srocc": stats.spearmanr(X, Y)[0], "krocc": stats.kendalltau(X, Y)[0]}
    expected |= {"plcc": stats.pearsonr(fitted, Y)[0], "rmse": np.sqrt(np.mean((fitted - Y) ** 2))}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert all(found[f"{name}_low"] < found[name] < found[f"{name}_high"] for name in expected)
    assert (found["n"], found["sign"], found["resampled"]) == (120, 1, "references")


def test_a_distance_gives_the_same_magnitudes():
    rising, falling = (correlate(x[:30], Y[:30], np.zeros(30)) for x in (X, -X * 1e-4))
    assert falling == pytest.approx(rising | {"sign": -1}, abs=1e-4)


def test_what_cannot_be_told_is_none():
    assert correlate(np.ones(12), Y[:12], np.zeros(12))["srocc"] is None
    few = correlate(np.array([1, 2, np.nan, 3]), np.array([1.0, 2, 0, 3]), np.zeros(4))
    assert (few["n"], few["srocc"], few["plcc"], few["srocc_low"]) == (3, pytest.approx(1), None, None)
