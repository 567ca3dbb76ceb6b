"""What is tuned, and how curves are ranked (Martínez-Rach et al., "Optimizing the image R/D coding performance")."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metrics.bjontegaard import mean_quality
from pipeline.comparison import oriented
from pipeline.curves import Curves, Matrix, Rows
from pipeline.study import Label, MetricInfo, Setting, Study, is_number, variant_name

SHARED_RANGE = "all"
# A curve that has less than this part of the typical curve's span of log rate does not narrow the shared range.
_LEAST_SPAN = 0.6


@dataclass(frozen=True)
class Space:
    """A label's grid, cut into modes that are each tuned over the remaining axes."""

    label: Label
    by: tuple[str, ...]
    tuned: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.label.axes[axis]) for axis in self.tuned)

    def is_numeric(self, axis: str) -> bool:
        return all(map(is_number, self.label.axes[axis]))

    def _product(self, axes: tuple[str, ...]) -> list[Setting]:
        values = itertools.product(*(self.label.axes[axis] for axis in axes))
        return [dict(zip(axes, combination, strict=True)) for combination in values]

    def modes(self) -> list[Setting]:
        return self._product(self.by)

    def setting(self, mode: Setting, tuned: Setting) -> Setting:
        return {axis: mode[axis] if axis in mode else tuned[axis] for axis in self.label.axes}

    def grid(self, mode: Setting) -> list[Setting]:
        """A mode's settings, in the C order of `shape`."""
        return [self.setting(mode, tuned) for tuned in self._product(self.tuned)]

    def variants(self, mode: Setting) -> list[str]:
        return [variant_name(setting) for setting in self.grid(mode)]


def baselines(study: Study) -> list[Label]:
    """The labels that gains are measured against."""
    return [study.label(name) for name in study.tuning.against or [study.anchor]]


def _space(study: Study, label: Label) -> Space:
    if study.tuning.by is not None:
        by = set(study.tuning.by)
    else:
        by = {axis for other in baselines(study) if other.name != label.name for axis in other.axes}
        words = {axis for axis, values in label.axes.items() if not all(map(is_number, values))}
        # Words have no mean, so beside numbers they are modes.
        if label.axes.keys() - by - words:
            by |= words
    return Space(label, tuple(a for a in label.axes if a in by), tuple(a for a in label.axes if a not in by))


def spaces(study: Study) -> list[Space]:
    """The labels with something to tune. A baseline is tuned only in a study where no other label has a grid."""
    fixed = {study.anchor, *study.tuning.against}
    others = [label for label in study.labels if label.axes and label.name not in fixed]
    return [space for label in others or study.labels if (space := _space(study, label)).tuned]


@dataclass(frozen=True)
class Ranking:
    """How good each curve is on each image, for one metric and rate range."""

    metric: MetricInfo
    range: str
    low: Matrix
    high: Matrix
    """The range in bpp, by image."""
    quality: Matrix
    """(images, curves): mean quality over the range, higher being better. NaN where a curve does not cover it."""

    def best(self) -> Rows:
        """The best curve of each image, or -1."""
        covered = ~np.isnan(self.quality)
        return np.where(covered.any(axis=1), np.where(covered, self.quality, -np.inf).argmax(axis=1), -1)


def _shared_range(rate: Matrix, quality: Matrix) -> tuple[Matrix, Matrix]:
    """By image: the rates that all of its curves cover, apart from those far from the rest."""
    rate = np.where(np.isnan(quality), np.nan, rate)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # An image may have no curve at all.
        low, high = np.nanmin(rate, axis=2), np.nanmax(rate, axis=2)
        usual_low, usual_high = (np.nanmedian(ends, axis=1, keepdims=True) for ends in (low, high))
        span = np.log(np.minimum(high, usual_high) / np.maximum(low, usual_low))
        near = span >= _LEAST_SPAN * np.log(usual_high / usual_low)
        return np.nanmax(np.where(near, low, np.nan), axis=1), np.nanmin(np.where(near, high, np.nan), axis=1)


def rankings(study: Study, curves: Curves, variants: list[str]) -> Iterator[Ranking]:
    """Rank curves by the area under quality against rate, for each metric and range."""
    rows = curves.rows(variants)
    image, variant = np.nonzero(rows)
    rate = curves.rate[rows]
    for metric in study.metrics:
        quality = oriented(curves.quality[metric.name][rows], metric, study.bd)
        ranges = {
            name: (np.full(len(rows), low), np.full(len(rows), high))
            for name, (low, high) in study.tuning.ranges.items()
        }
        present = rate[image, variant], quality[image, variant]
        for name, (low, high) in (ranges or {SHARED_RANGE: _shared_range(rate, quality)}).items():
            means = np.full(rows.shape, np.nan)
            means[image, variant] = mean_quality(*present, low[image], high[image], method=study.bd.method)
            yield Ranking(metric, name, low, high, means)
