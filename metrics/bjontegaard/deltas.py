"""The differences between two rate-distortion curves.

BD-rate and BD-quality are those of Bjontegaard, VCEG-M33 (2001), with a choice of model. The area measures are those
of Martínez-Rach, Piñol, López-Granado and Malumbres, "Optimizing the image R/D coding performance by tuning
quantization parameters", section 3.
"""

import math
from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metrics.bjontegaard.curves import FEWEST_POINTS, Fronts, Method, blocks, checked_curves, log_of
from metrics.bjontegaard.kernels import Flags, Floats, Integers
from metrics.core.errors import InputError

Range = tuple[float, float]
Interval = tuple[Floats, Floats]
Texts = NDArray[np.object_]

ADVISED_POINTS = 4
SMALL_OVERLAP = 0.5
# A model strays if it moves BD-rate from PCHIP's by this many percentage points, or BD-quality by this share of the
# anchor's span of quality.
STRAY_RATE_POINTS = 0.5
STRAY_QUALITY_SHARE = 0.005

# A cubic through nearly tied scores can swing without bound, and would be reported as a saving of 100 %.
_DIVERGED_RATIO = 1e9
_UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Delta:
    """A test curve against an anchor. A value that is not defined is None, and `reason` says why."""

    bd_rate_percent: float | None
    """The mean change of rate at equal quality, averaged in the logarithm. Negative is better."""
    bd_quality: float | None
    """Test minus anchor at equal rate, averaged over log rate."""
    area_saving_percent: float | None
    """100 (1 - the test's area under linear rate against quality / the anchor's). Positive is better."""
    area_quality_gain: float | None
    """Test minus anchor at equal rate, averaged over linear rate."""
    quality_low: float | None
    quality_high: float | None
    """The qualities over which BD-rate and the area saving were taken."""
    rate_low: float | None
    rate_high: float | None
    """The rates over which BD-quality and the quality gain were taken."""
    overlap: float | None
    """The qualities that both curves cover as a share of those that either covers, within the ranges."""
    anchor_points: int
    test_points: int
    anchor_monotonic: bool
    test_monotonic: bool
    """False if dominated points were dropped."""
    reason: str | None
    warning: str | None


@dataclass(frozen=True, eq=False)
class Deltas:
    """The fields of `Delta` for many pairs, as one array each, with NaN where a number is not defined."""

    bd_rate_percent: Floats
    bd_quality: Floats
    area_saving_percent: Floats
    area_quality_gain: Floats
    quality_low: Floats
    quality_high: Floats
    rate_low: Floats
    rate_high: Floats
    overlap: Floats
    anchor_points: Integers
    test_points: Integers
    anchor_monotonic: Flags
    test_monotonic: Flags
    reason: Texts
    warning: Texts

    def __len__(self) -> int:
        return len(self.reason)

    def __getitem__(self, pair: int) -> Delta:
        values: dict[str, Any] = {}
        for name, column in vars(self).items():
            value = column.item(pair)
            values[name] = None if isinstance(value, float) and math.isnan(value) else value
        return Delta(**values)


def compare_curves(
    anchor_rate: ArrayLike,
    anchor_quality: ArrayLike,
    test_rate: ArrayLike,
    test_quality: ArrayLike,
    *,
    method: Method = "pchip",
    rate_range: Range | None = None,
    quality_range: Range | None = None,
) -> Delta:
    """Compare a test curve with an anchor, each given as points in any order. Higher quality is better.

    The models are fitted to all points, and averaged where both curves are within the ranges (an open end is an
    infinity). Nothing is extrapolated.

    >>> round(compare_curves([1, 2, 4, 8], [30, 33, 37, 42], [0.5, 1, 2, 4], [30, 33, 37, 42]).bd_rate_percent, 9)
    -50.0
    """
    given = [np.asarray(values, np.float64) for values in (anchor_rate, test_rate, anchor_quality, test_quality)]
    for name, rate, quality in (("anchor", given[0], given[2]), ("test", given[1], given[3])):
        if rate.ndim != 1 or rate.shape != quality.shape:
            raise InputError(
                f"the {name}'s rates and qualities must be two lists of one length, "
                f"not of the shapes {rate.shape} and {quality.shape}."
            )
    padded = np.full((4, max(map(len, given))), np.nan)
    for row, values in zip(padded, given, strict=True):
        row[: len(values)] = values
    return compare_batch(
        padded[:2], padded[2:], [0], [1], method=method, rate_range=rate_range, quality_range=quality_range
    )[0]


def compare_batch(
    rate: ArrayLike,
    quality: ArrayLike,
    anchor_rows: ArrayLike,
    test_rows: ArrayLike,
    *,
    method: Method = "pchip",
    rate_range: Range | None = None,
    quality_range: Range | None = None,
) -> Deltas:
    """`compare_curves` for pairs of rows of two (curves, points) arrays, in which a NaN marks an absent point."""
    rates, qualities = checked_curves(rate, quality, method)
    ranges = _checked_range("rate", rate_range), _checked_range("quality", quality_range)
    anchors, tests = _checked_rows(anchor_rows, len(rates)), _checked_rows(test_rows, len(rates))
    if len(anchors) != len(tests):
        raise InputError(f"{len(anchors)} anchor rows cannot be paired with {len(tests)} test rows.")
    parts = []
    for block in blocks(len(tests), rates.shape[1]):
        anchor, test = (Fronts(rates[rows[block]], qualities[rows[block]], method) for rows in (anchors, tests))
        with np.errstate(all="ignore"):
            parts.append(_compare(anchor, test, method, *ranges))
    return Deltas(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Deltas)))


def _checked_range(name: str, limits: Range | None) -> Range:
    low, high = _UNLIMITED if limits is None else map(float, limits)
    if not low < high:
        raise InputError(f"the {name} range {low:g} to {high:g} is empty. Give its low end first, then a higher one.")
    return low, high


def _checked_rows(rows: ArrayLike, curves: int) -> Integers:
    numbers = np.asarray(rows)
    # A failed look-up often gives -1, which NumPy would take for the last curve.
    if numbers.ndim != 1 or (
        numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= curves)
    ):
        raise InputError(f"anchor_rows and test_rows must be lists of integers from 0 to {curves - 1}.")
    return numbers.astype(np.int64, copy=False)


def _compare(anchor: Fronts, test: Fronts, method: Method, rate_range: Range, quality_range: Range) -> Deltas:
    anchor_rates, anchor_qualities = _within(anchor, rate_range, quality_range)
    test_rates, test_qualities = _within(test, rate_range, quality_range)
    rates, qualities = _shared(anchor_rates, test_rates), _shared(anchor_qualities, test_qualities)
    anchor_width, test_width, shared_width = map(_width, (anchor_qualities, test_qualities, qualities))
    overlap = np.where(shared_width > 0, shared_width / (anchor_width + (test_width - shared_width)), 0.0)
    enough = anchor.enough & test.enough

    values = _differences(anchor, test, method, rates, qualities)
    strays = np.zeros_like(enough)
    if method != "pchip":
        gaps = np.abs(values - _differences(anchor, test, "pchip", rates, qualities))
        strays = (gaps[0] > STRAY_RATE_POINTS) | (gaps[1] > STRAY_QUALITY_SHARE * _width(anchor.span(anchor.quality)))

    no_rates, no_qualities = np.isnan(rates[0]), np.isnan(qualities[0])
    failures = [  # In the order of `_reasons`.
        ~anchor.enough,
        ~test.enough,
        (anchor_width == 0) & no_rates,
        (test_width == 0) & no_rates,
        no_qualities & no_rates,
        no_qualities,
        no_rates,
        np.isnan(values).any(axis=0),
    ]
    doubts = [  # In the order of `_warnings`.
        strays,
        ~anchor.monotonic,
        ~test.monotonic,
        ~(anchor.positive & test.positive),
        enough & (np.minimum(anchor.count, test.count) < ADVISED_POINTS),
        (overlap > 0) & (overlap < SMALL_OVERLAP),
    ]
    return Deltas(
        bd_rate_percent=values[0],
        bd_quality=values[1],
        area_saving_percent=values[2],
        area_quality_gain=values[3],
        quality_low=qualities[0],
        quality_high=qualities[1],
        rate_low=rates[0],
        rate_high=rates[1],
        overlap=np.where(enough, np.minimum(overlap, 1), np.nan),
        anchor_points=anchor.count,
        test_points=test.count,
        anchor_monotonic=anchor.monotonic,
        test_monotonic=test.monotonic,
        reason=_reasons(method)[np.argmax([*failures, np.ones_like(enough)], axis=0)],
        warning=_warnings(method)[np.packbits(doubts, axis=0, bitorder="little")[0]],
    )


def _within(fronts: Fronts, rate_range: Range, quality_range: Range) -> tuple[Interval, Interval]:
    """The rates and the qualities of the part of each curve that is inside both ranges.

    PCHIP carries a limit from one axis to the other whatever the method: it alone is sure to rise, and so all methods
    are averaged over the same interval.
    """
    rate_span, quality_span = fronts.span(fronts.rate), fronts.span(fronts.quality)
    rates, qualities = _cut(rate_span, rate_range), _cut(quality_span, quality_range)
    shape = (len(fronts.count), 2)
    if rate_range != _UNLIMITED:
        reached = fronts.quality_model("pchip").at(log_of(np.broadcast_to(np.maximum(rate_range, 0.0), shape)))
        qualities = _cut(qualities, _carried(rate_range, reached, rate_span, quality_span))
    if quality_range != _UNLIMITED:
        reached = np.exp(fronts.log_rate_model("pchip").at(np.broadcast_to(quality_range, shape)))
        rates = _cut(rates, _carried(quality_range, reached, quality_span, rate_span))
    return rates, qualities


def _carried(limits: Range, reached: Floats, span: Interval, other_span: Interval) -> Interval:
    """Limits on the other axis. One at or past an end of its curve is that end exactly, free of rounding."""
    low, high = (
        np.where(limit <= span[0], other_span[0], np.where(limit >= span[1], other_span[1], inner))
        for limit, inner in zip(limits, reached.T, strict=True)
    )
    return low, high


def _cut(interval: Interval, limits: Interval | Range) -> Interval:
    return np.maximum(interval[0], limits[0]), np.minimum(interval[1], limits[1])


def _shared(first: Interval, second: Interval) -> Interval:
    low, high = _cut(first, second)
    return np.where(low < high, low, np.nan), np.where(low < high, high, np.nan)


def _width(interval: Interval) -> Floats:
    return np.fmax(interval[1] - interval[0], 0.0)


def _differences(anchor: Fronts, test: Fronts, method: Method, rates: Interval, qualities: Interval) -> Floats:
    """Four rows: BD-rate, BD-quality, area saving and area quality gain."""
    log_rates = log_of(rates[0]), log_of(rates[1])
    anchor_rate, test_rate = (fronts.log_rate_model(method).means(*qualities) for fronts in (anchor, test))
    gain = test.quality_model(method).means(*log_rates) - anchor.quality_model(method).means(*log_rates)
    ratios = np.array([np.exp(test_rate[0] - anchor_rate[0]), test_rate[1] / anchor_rate[1]])
    ratios[:, ((ratios > _DIVERGED_RATIO) | (ratios < 1 / _DIVERGED_RATIO)).any(axis=0)] = np.nan
    values = np.array([100 * (ratios[0] - 1), gain[0], 100 * (1 - ratios[1]), gain[1]])
    return np.where(np.isfinite(values), values, np.nan)


@cache
def _reasons(method: Method) -> Texts:
    few = f"has too few usable points ({method} needs {FEWEST_POINTS[method]})"
    reasons = [
        f"the anchor {few}",
        f"the test curve {few}",
        "the anchor lies outside the range",
        "the test curve lies outside the range",
        "the curves do not overlap in quality or in rate",
        "the curves do not overlap in quality",
        "the curves do not overlap in rate",
        f"the {method} model diverges on these points",
        None,
    ]
    return np.array(reasons, object)


@cache
def _warnings(method: Method) -> Texts:
    """The text for each combination of doubts, one bit a doubt."""
    doubts = [
        f"the {method} result strays from that of pchip",
        "the anchor is not monotonic, so its dominated points were dropped",
        "the test curve is not monotonic, so its dominated points were dropped",
        "points with a rate of 0 or less were dropped",
        f"a curve has fewer than {ADVISED_POINTS} points",
        f"the curves overlap in less than {SMALL_OVERLAP * 100:g} % of their quality range",
    ]
    combinations = range(1 << len(doubts))
    texts = ["; ".join(text for bit, text in enumerate(doubts) if bits >> bit & 1) or None for bits in combinations]
    return np.array(texts, object)
