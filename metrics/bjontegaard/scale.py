"""From a metric's own scores to the rising quality that curves are compared in, and back."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from metrics.bjontegaard.curves import to_decibels
from metrics.bjontegaard.deltas import Delta, Deltas, Range
from metrics.bjontegaard.kernels import Floats

Compared = TypeVar("Compared", Delta, Deltas)

# Each field that changes its sign with the scores, and the field that it then comes from.
_MIRRORED = {
    "bd_quality": "bd_quality",
    "area_quality_gain": "area_quality_gain",
    "quality_low": "quality_high",
    "quality_high": "quality_low",
}


@dataclass(frozen=True)
class QualityScale:
    higher_is_better: bool = True
    decibels: bool = False
    """Compare -10 log10(1 - score)."""

    @property
    def name(self) -> str:
        return "dB" if self.decibels else "raw"

    def rising(self, scores: ArrayLike) -> Floats:
        """Higher is better in these. NaN for a score that has no value in dB."""
        values = np.asarray(scores, np.float64)
        if self.decibels:
            return to_decibels(values)
        return values if self.higher_is_better else -values

    def rising_range(self, limits: Range | None) -> Range | None:
        if limits is None:
            return None
        ends = self.rising(limits)
        low, high = sorted(np.where(np.isnan(ends), np.inf, ends).tolist())
        return low, high

    def in_own_sign(self, compared: Compared) -> Compared:
        """A comparison of rising qualities, with its differences and intervals in the scores' own sign."""
        if self.higher_is_better:
            return compared
        values: dict[str, Any] = {name: getattr(compared, source) for name, source in _MIRRORED.items()}
        mirrored: dict[str, Any] = {name: 0.0 - value for name, value in values.items() if value is not None}
        return replace(compared, **values | mirrored)
