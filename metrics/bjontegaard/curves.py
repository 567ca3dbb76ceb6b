"""Rate-distortion curves in bulk: cleaning, the three models, and what is read from a single curve.

Every function takes `rate` and `quality` of the shape (curves, points), in any order along a row. A point with a NaN
or an infinity (padding, a lossless point, a missing score) is left out, and so is one with a rate of 0 or less, or
one that another point of its curve dominates. Nothing is extrapolated: outside a curve the result is NaN.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from metrics.bjontegaard import kernels
from metrics.bjontegaard.kernels import Flags, Floats, Integers
from metrics.core.errors import InputError, suggestion

Method = Literal["pchip", "akima", "cubic"]

FEWEST_POINTS = {"pchip": 2, "akima": 2, "cubic": 4}

# Curves are handled in blocks of about this many points, so that the working arrays stay small.
_BLOCK_POINTS = 1 << 16


@dataclass(frozen=True)
class Splines:
    """One model a row, of quality against log rate (`x_is_log`) or of log rate against quality."""

    x: Floats
    y: Floats
    slope: Floats
    count: Integers
    x_is_log: bool

    def at(self, x: Floats) -> Floats:
        """Values at a row of `x` for each curve; beyond the curve's ends, the values at the ends."""
        out = np.full(x.shape, np.nan)
        kernels.evaluate(self.x, self.y, self.slope, self.count, np.array(x, order="C"), out)
        return out

    def means(self, low: Floats, high: Floats) -> Floats:
        """Two rows of means from `low` to `high`: with the rate axis logarithmic, and with it linear."""
        out = np.full((2, len(low)), np.nan)
        kernels.average(self.x, self.y, self.slope, self.count, low, high, self.x_is_log, out)
        return out


class Fronts:
    """The Pareto fronts of some curves: points that rise strictly in both rate and quality."""

    def __init__(self, rate: Floats, quality: Floats, method: Method) -> None:
        curves = len(rate)
        self.rate, self.quality = np.array(rate, order="C"), np.array(quality, order="C")
        self.log_rate = np.zeros_like(self.rate)
        self.count: Integers = np.empty(curves, np.int64)
        self.monotonic: Flags = np.empty(curves, np.bool_)
        self.positive: Flags = np.empty(curves, np.bool_)
        kernels.pareto_fronts(self.rate, self.quality, self.log_rate, self.count, self.monotonic, self.positive)
        self.enough: Flags = self.count >= FEWEST_POINTS[method]
        self._splines: dict[tuple[Method, bool], Splines] = {}

    def span(self, values: Floats) -> tuple[Floats, Floats]:
        """Each curve's least and greatest `self.rate` or `self.quality`; NaN for a curve with too few points."""
        last = values[np.arange(len(values)), self.count - 1]
        return np.where(self.enough, values[:, 0], np.nan), np.where(self.enough, last, np.nan)

    def quality_model(self, method: Method) -> Splines:
        return self._fit(method, self.log_rate, self.quality, x_is_log=True)

    def log_rate_model(self, method: Method) -> Splines:
        return self._fit(method, self.quality, self.log_rate, x_is_log=False)

    def _fit(self, method: Method, x: Floats, y: Floats, *, x_is_log: bool) -> Splines:
        if (method, x_is_log) not in self._splines:
            count, slope, fitted = self.count * self.enough, np.empty_like(x), y
            if method == "pchip":
                kernels.pchip_slopes(x, y, count, slope)
            elif method == "akima":
                kernels.akima_slopes(x, y, count, slope, np.empty(x.shape[1] + 3))
            else:
                fitted = np.empty_like(y)
                kernels.cubic_fit(x, y, count, fitted, slope, np.empty((4, x.shape[1])))
            self._splines[method, x_is_log] = Splines(x, fitted, slope, count, x_is_log)
        return self._splines[method, x_is_log]


def checked_curves(rate: ArrayLike, quality: ArrayLike, method: Method) -> tuple[Floats, Floats]:
    """Two float64 arrays of one shape (curves, points), with at least one column."""
    if method not in FEWEST_POINTS:
        raise InputError(f"there is no BD method {method!r}. {suggestion(str(method), FEWEST_POINTS)}")
    rates, qualities = np.asarray(rate, np.float64), np.asarray(quality, np.float64)
    if rates.ndim != 2 or rates.shape != qualities.shape:
        raise InputError(
            f"rate and quality need one shape (curves, points), not {rates.shape} and {qualities.shape}. "
            "Pad short curves with NaN."
        )
    if rates.shape[1] == 0:
        rates = qualities = np.full((len(rates), 1), np.nan)
    return rates, qualities


def blocks(rows: int, points: int) -> Iterator[slice]:
    """Slices that cover `rows` curves; a single empty one if there are none."""
    size = max(_BLOCK_POINTS // points, 1)
    return (slice(start, start + size) for start in range(0, max(rows, 1), size))


def log_of(rate: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(rate)


def mean_quality(
    rate: ArrayLike, quality: ArrayLike, low: ArrayLike, high: ArrayLike, *, method: Method = "pchip"
) -> Floats:
    """The area under quality against linear rate from `low` to `high`, over that width, for each curve.

    This is what Martínez-Rach et al. maximise to choose a dead zone. The limits are scalars or one a curve. The result
    is NaN unless the curve covers the whole interval.
    """
    rates, qualities = checked_curves(rate, quality, method)
    lows, highs = (np.broadcast_to(np.asarray(limit, np.float64), len(rates)) for limit in (low, high))
    out = np.empty(len(rates))
    for block in blocks(*rates.shape):
        fronts = Fronts(rates[block], qualities[block], method)
        first, last = fronts.span(fronts.rate)
        covered = (first <= lows[block]) & (highs[block] <= last)
        start = log_of(np.where(covered, lows[block], np.nan))
        out[block] = fronts.quality_model(method).means(start, log_of(highs[block]))[1]
    return out


def quality_at(rate: ArrayLike, quality: ArrayLike, at_rates: ArrayLike, *, method: Method = "pchip") -> Floats:
    """Each curve's quality at some rates (one list for all, or a row for each), as (curves, rates)."""
    return _read_off(rate, quality, at_rates, method, from_rate=True)


def rate_at(rate: ArrayLike, quality: ArrayLike, at_qualities: ArrayLike, *, method: Method = "pchip") -> Floats:
    """Each curve's rate at some qualities (one list for all, or a row for each), as (curves, qualities)."""
    return _read_off(rate, quality, at_qualities, method, from_rate=False)


def _read_off(rate: ArrayLike, quality: ArrayLike, at: ArrayLike, method: Method, *, from_rate: bool) -> Floats:
    rates, qualities = checked_curves(rate, quality, method)
    wanted = np.atleast_1d(np.asarray(at, np.float64))
    wanted = np.broadcast_to(wanted, (len(rates), wanted.shape[-1]))
    out = np.empty(wanted.shape)
    for block in blocks(*rates.shape):
        fronts = Fronts(rates[block], qualities[block], method)
        first, last = fronts.span(fronts.rate if from_rate else fronts.quality)
        inside = np.where((first[:, None] <= wanted[block]) & (wanted[block] <= last[:, None]), wanted[block], np.nan)
        if from_rate:
            out[block] = fronts.quality_model(method).at(log_of(inside))
        else:
            with np.errstate(over="ignore"):
                out[block] = np.exp(fronts.log_rate_model(method).at(inside))
    out[np.isinf(out)] = np.nan
    return out


def to_decibels(quality: ArrayLike) -> Floats:
    """-10 log10(1 - quality), which spreads out scores that crowd toward 1, such as MS-SSIM. NaN from 1 upward."""
    scores = np.asarray(quality, np.float64)
    return np.asarray(-10 / np.log(10) * np.log1p(-np.where(scores < 1, scores, np.nan)))
