"""How well a metric follows people: Spearman, Kendall, and Pearson and RMSE after a logistic fit."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

Values = NDArray[np.float64]

STATISTICS = ("srocc", "krocc", "plcc", "rmse")
LEAST_PAIRS, LEAST_PAIRS_FOR_A_FIT = 3, 10
LEAST_REFERENCES_TO_RESAMPLE = 8
_RESAMPLES = 500
# The logistic's steepness and middle, for a metric scaled to a standard deviation of 1. Steeper would be a step.
_STEEPNESS, _MIDDLES = np.geomspace(0.25, 16, 13), np.linspace(0, 1, 25)


def _terms(x: Values, steepness: Any, middle: Any) -> Values:
    """Of b1 / (1 + exp(-b2 (x - b3))) + b4 x + b5, as in Sheikh, Sabir and Bovik 2006."""
    return np.stack(np.broadcast_arrays(special.expit(steepness * (x - middle)), x, 1.0), axis=-1)


def _best_on_grid(x: Values, y: Values) -> tuple[float, NDArray[Any]]:
    """The least squared error and its place. Given steepness and middle the rest is linear, so no start is needed."""
    grid = np.stack(np.meshgrid(_STEEPNESS, np.quantile(x, _MIDDLES)), axis=-1).reshape(-1, 2)
    line = np.linalg.qr(np.stack([x, np.ones_like(x)], axis=1))[0]
    curves, rest = special.expit(grid[:, :1] * (x - grid[:, 1:])), y - line @ (y @ line)
    curves -= (curves @ line) @ line.T
    gains = (curves @ rest) ** 2 / np.maximum((curves**2).sum(axis=1), 1e-12)
    return max(float(rest @ rest - gains.max()), 0), grid[gains.argmax()]


def fit_logistic(x: Values, y: Values) -> Callable[[Values], Values]:
    mean, spread = x.mean(), x.std()
    scaled = (x - mean) / spread

    def weights(shape: Values) -> Values:
        return np.asarray(np.linalg.lstsq(_terms(scaled, *shape), y)[0], np.float64)

    bounds = (_STEEPNESS[0], scaled.min()), (_STEEPNESS[-1], scaled.max())
    start = _best_on_grid(scaled, y)[1].clip(*bounds)
    shape = optimize.least_squares(lambda own: _terms(scaled, *own) @ weights(own) - y, start, bounds=bounds).x
    return lambda values: _terms((values - mean) / spread, *shape) @ weights(shape)


def _figures(x: Values, y: Values, *, exact: bool) -> list[float]:
    if len(x) < LEAST_PAIRS or not (np.ptp(x) and np.ptp(y)):
        return [np.nan] * len(STATISTICS)
    error = np.nan
    if len(x) >= LEAST_PAIRS_FOR_A_FIT:
        error = (
            ((fit_logistic(x, y)(x) - y) ** 2).mean()
            if exact
            else _best_on_grid((x - x.mean()) / x.std(), y)[0] / len(x)
        )
    ranks = (
        np.corrcoef(stats.rankdata(x), stats.rankdata(y))[0, 1],
        stats.kendalltau(x, y, method="asymptotic").statistic,
    )
    return [*ranks, np.sqrt(np.maximum(1 - error / y.var(), 0)), np.sqrt(error)]


def correlate(x: Values, y: Values, references: NDArray[Any]) -> dict[str, Any]:
    """Of a metric's values and people's scores, with 95 % bootstrap intervals. What cannot be told is None.

    Pairs of one reference are alike, so whole references are resampled where there are enough. Rank correlations are
    magnitudes, and `sign` is theirs.
    """
    scored = np.isfinite(x)
    x, y, references = x[scored], y[scored], references[scored]
    clusters = [np.flatnonzero(references == one) for one in np.unique(references)]
    by_reference = len(clusters) >= LEAST_REFERENCES_TO_RESAMPLE
    units, random = clusters if by_reference else list(np.arange(len(x))[:, None]), np.random.default_rng(0)
    values = np.array(_figures(x, y, exact=True))
    draws = []
    for _ in range(_RESAMPLES if len(x) >= LEAST_PAIRS_FOR_A_FIT else 0):
        rows = np.concatenate([units[unit] for unit in random.integers(len(units), size=len(units))])
        draws.append(_figures(x[rows], y[rows], exact=False))
    sign = -1 if values[0] < 0 else 1
    found: dict[str, Any] = {"n": len(x), "sign": sign, "resampled": "references" if by_reference else "pairs"}
    for name, value, own in zip(STATISTICS, values, np.reshape(draws, (-1, len(STATISTICS))).T, strict=True):
        factor, own = sign if name.endswith("rocc") else 1, own[np.isfinite(own)]
        low, high = np.quantile(factor * own, [0.025, 0.975]).tolist() if len(own) else (None, None)
        found |= {name: None if np.isnan(value) else float(factor * value), f"{name}_low": low, f"{name}_high": high}
    return found
