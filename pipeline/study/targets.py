"""The search along a rate parameter for a given rate or score, whichever way the parameter runs.

It keeps no state: the next value follows from those that are known. So stored points count as tried, and a second run
finds that it has nothing to do.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from codec.base import Codec
from metrics.bjontegaard import to_decibels
from pipeline.study.model import Label, MetricInfo, is_number

RATE = "bpp"
REACHED_WITHIN = 5
"""So many tolerances. A parameter in whole numbers seldom comes nearer."""
_RATE_TOLERANCE_PERCENT = 1.0
_DECIBEL_TOLERANCE = 0.05
_SHARE_OF_SCORE = 0.004
_INTERPOLATING_ROUNDS = 5

Known = Mapping[Any, float]
"""The rate or the score at each value that was tried. NaN where it gave none."""


@dataclass(frozen=True)
class Aim:
    of: str
    """`RATE`, or a metric."""
    value: float
    tolerance: float
    """On the scale of `straightened`."""
    in_decibels: bool = False

    @classmethod
    def at(cls, value: float, metric: MetricInfo | None = None, tolerance: float | None = None) -> Self:
        """At a score, or without a metric at a rate."""
        if metric is None:
            return cls(RATE, value, math.log1p((tolerance or _RATE_TOLERANCE_PERCENT) / 100))
        if tolerance is None and (metric.unit == "dB" or (metric.decibel_form and value < 1)):
            return cls(metric.name, value, _DECIBEL_TOLERANCE, metric.decibel_form)
        return cls(metric.name, value, tolerance or _SHARE_OF_SCORE * (abs(value) or 1))

    def straightened(self, measure: float) -> float:
        """On a scale along which it is nearly a line."""
        if self.of == RATE:
            return math.log(measure) if measure > 0 else math.nan
        return float(to_decibels(measure)) if self.in_decibels else measure

    def misses(self, known: Known) -> dict[Any, float]:
        """In tolerances, with their signs."""
        found = {
            value: (self.straightened(one) - self.straightened(self.value)) / self.tolerance
            for value, one in known.items()
        }
        return {value: miss for value, miss in found.items() if math.isfinite(miss)}

    def nearest(self, known: Known) -> Any:
        """Of equals a whole number, since a program may have read 27.4 as 27. None if nothing gave a result."""
        misses = self.misses(known)
        return min(
            misses,
            key=lambda one: (abs(misses[one]), type(one) is float and not one.is_integer(), str(one)),
            default=None,
        )

    def is_reached(self, measure: float) -> bool:
        return abs(self.misses({0: measure}).get(0, math.inf)) <= REACHED_WITHIN


@dataclass(frozen=True)
class Domain:
    """The values that a rate parameter may take."""

    low: float
    high: float
    whole: bool
    may_split: bool = False
    """Whole numbers come first, but a program may take fractions too."""
    choices: tuple[Any, ...] = ()
    """Values that are no numbers, in the study's order. The search then runs over their places."""

    @classmethod
    def of(cls, label: Label, codec: Codec, parameter: str, *, as_listed: bool) -> Self:
        """Between the label's values, or unless `as_listed`, as far as a built-in codec goes."""
        limits, values = codec.rate_limits.get(parameter), label.rates
        if not all(map(is_number, values)):
            return cls(0, len(values) - 1, True, choices=tuple(values))
        ends = values if limits is None or (as_listed and len(values) > 1) else [*limits, *filter(None, values)]
        whole = all(isinstance(value, int) for value in limits or values)
        return cls(min(ends), max(ends), whole, whole and label.codec == "command")

    @property
    def _is_logarithmic(self) -> bool:
        return self.low > 0 and not (self.whole and self.high <= 100)

    def place(self, value: Any) -> float:
        """From 0 to 1."""
        number = self.choices.index(value) if self.choices else value
        low, at, high = np.log([self.low, number, self.high]) if self._is_logarithmic else (self.low, number, self.high)
        return float((at - low) / (high - low)) if high > low else 0.0

    def value(self, place: float, *, whole: bool) -> Any:
        place = min(max(place, 0), 1)
        number = (
            self.low * (self.high / self.low) ** place
            if self._is_logarithmic
            else self.low + place * (self.high - self.low)
        )
        if whole:
            return self.choices[round(number)] if self.choices else round(number)
        # Three digits, and no more decimals than the span is worth, so that the search ends and settings are short.
        decimals = 15 if self._is_logarithmic else 3 - math.floor(math.log10(self.high - self.low or 1))
        return float(min(max(round(float(f"{number:.3g}"), decimals), self.low), self.high))

    def holds(self, value: Any) -> bool:
        return value in self.choices if self.choices else is_number(value) and self.low <= value <= self.high


def _crossing(points: list[tuple[float, float]]) -> float:
    """Where the line or parabola through these places, as a function of their misses, has no miss."""
    if len({miss for _, miss in points}) < len(points):
        return math.nan
    return sum(
        place * math.prod(other / (other - miss) for _, other in points if other != miss) for place, miss in points
    )


def _inside(domain: Domain, known: Known, ends: tuple[float, float], wanted: float, *, whole: bool) -> Any:
    """An untried value strictly between two places, as near to `wanted` as there is one."""
    low, high = ends
    for share in (0, 0.03, 0.1, 0.25, 0.5, 1):
        value = domain.value(wanted + share * ((low + high) / 2 - wanted), whole=whole)
        if value not in known and low < domain.place(value) < high:
            return value
    return None


def next_value(domain: Domain, aim: Aim, known: Known, round_number: int = 0) -> Any:
    """The value to try next, or None when the search is over."""
    known = {value: measure for value, measure in known.items() if domain.holds(value)}
    misses = aim.misses(known)
    points = sorted((domain.place(value), miss) for value, miss in misses.items())
    least = min((abs(miss) for _, miss in points), default=math.inf)
    if least <= 1:
        return None
    failed = [domain.place(value) for value in known if value not in misses]
    if brackets := [(one, other) for one, other in pairwise(points) if one[1] * other[1] < 0]:
        one, other = min(brackets, key=lambda pair: min(abs(pair[0][1]), abs(pair[1][1])))
        ends = one[0], other[0]
        if any(ends[0] < place < ends[1] for place in failed):
            return None
        third = sorted((point for point in points if point not in (one, other)), key=lambda point: abs(point[1]))[:1]
        wanted = _crossing([one, other, *third])
        wanted = wanted if ends[0] < wanted < ends[1] else _crossing([one, other])
        wanted = sum(ends) / 2 if round_number > _INTERPOLATING_ROUNDS and round_number % 2 else wanted
        value = _inside(domain, known, ends, wanted, whole=domain.whole)
        # A fraction that gave just what its whole neighbour did shows that the program takes none.
        if value is None and domain.may_split and least > 2 and len(set(misses.values())) == len(misses):
            value = _inside(domain, known, ends, wanted, whole=False)
        return value
    if len(points) < 2 or points[0][1] == points[-1][1]:
        tries = (domain.value(place, whole=domain.whole) for place in (0.55, 0.3, 0.8, 0, 1))
        return next((value for value in tries if value not in known), None) if len(failed) < 3 else None
    # The target lies beyond the end that is the nearer to it.
    upward = abs(points[-1][1]) < abs(points[0][1])
    last, sign = points[-1 if upward else 0][0], 1 if upward else -1
    wanted = _crossing(points[-2:] if upward else points[:2])
    step = sign * (wanted - last)
    wanted = last + sign * (1.1 * step * (1 + round_number // _INTERPOLATING_ROUNDS) if step > 0 else 0.3)
    if walls := [
        place for place in failed if sign * (place - last) > 0
    ]:  # A codec fails, or turns lossless, out there.
        wall = min(walls, key=lambda place: abs(place - last))
        ends = min(last, wall), max(last, wall)
        return (
            _inside(
                domain,
                known,
                ends,
                min(max(wanted, ends[0]), ends[1]) if sign * (wall - wanted) > 0 else sum(ends) / 2,
                whole=domain.whole,
            )
            if len(walls) < 3
            else None
        )
    tries = (domain.value(wanted + sign * further, whole=domain.whole) for further in (0, 0.003, 0.01, 0.03, 0.1, 1))
    return next((value for value in tries if value not in known and sign * (domain.place(value) - last) > 0), None)


def aims_of(label: Label, metrics: list[MetricInfo]) -> list[Aim]:
    by_name = {metric.name: metric for metric in metrics}
    return [
        Aim.at(value, by_name.get(name), label.options.tolerance)
        for name, values in label.options.target.items()
        for value in values
    ]
