"""What is tuned, and how curves are ranked (Martínez-Rach et al., "Optimizing the image R/D coding performance")."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from metrics.bjontegaard import mean_quality
from pipeline.compare.bd import compare_rows, quality_scale
from pipeline.study.model import Label, MetricInfo, Setting, Study, is_number, variant_name
from pipeline.tables.curves import Curves, Matrix, Rows
from pipeline.tables.summary import LEAST_SHARE_OF_USUAL_OVERLAP

WHOLE_OVERLAP = "all"
"""The name of the one range of a study that names none."""

Choices = Sequence[Setting | None]
CurvesOf = Callable[[str], Curves]
"""The curves of a label, on one split."""


def variant_names(settings: Choices) -> list[str | None]:
    return [None if setting is None else variant_name(setting) for setting in settings]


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

    def baseline_setting(self, mode: Setting, baseline: Label) -> Setting:
        """The curve that a whole mode is measured against. A label that is its own baseline has the mode's first."""
        return self.grid(mode)[0] if baseline.name == self.label.name else baseline.counterpart(self.label, mode)


def baselines(study: Study) -> list[Label]:
    """The labels that gains are measured against."""
    return [study.label(name) for name in study.tuning.against or [study.anchor]]


def _space(study: Study, label: Label) -> Space:
    if study.tuning.modes is not None:
        by = set(study.tuning.modes)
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
    score: Matrix
    """(images, curves), higher being better; NaN for a curve that cannot compete.

    In a named range it is the mean quality over linear rate, the paper's criterion, and a curve must cover the range.
    Otherwise it is the BD-rate against the first baseline, negated: curves that differ much share few rates, but
    they do share qualities.
    """

    def best(self) -> Rows:
        """The best curve of each image, or -1."""
        covered = ~np.isnan(self.score)
        return np.where(covered.any(axis=1), np.where(covered, self.score, -np.inf).argmax(axis=1), -1)


def rankings(study: Study, space: Space, mode: Setting, curves_of: CurvesOf) -> Iterator[Ranking]:
    """Rank a mode's grid, for each metric and range."""
    curves, grid = curves_of(space.label.name), space.grid(mode)
    rows = curves.rows(variant_names(grid))
    present = rows > 0
    turns_lossless, last_lossy = curves.turn_lossless(rows), curves.lossy_rates(rows)[1]

    def spread(values: Matrix) -> Matrix:
        matrix = np.full(rows.shape, np.nan)
        matrix[present] = values
        return matrix

    for metric in study.metrics:
        if study.tuning.ranges:
            rate = curves.rate[rows[present]]
            quality = quality_scale(metric, study.bd).rising(curves.quality[metric.name][rows[present]])
            for name, (low, high) in study.tuning.ranges.items():
                score = spread(mean_quality(rate, quality, low, high, method=study.bd.method))
                # The best curves turn lossless first, and would leave the range to the worst.
                score[(turns_lossless & ~(last_lossy >= high)).any(axis=1)] = np.nan
                yield Ranking(metric, name, score)
            continue
        baseline = baselines(study)[0]
        anchor = curves_of(baseline.name)
        anchor_rows = anchor.rows([variant_name(space.baseline_setting(mode, baseline))] * len(grid))
        deltas = compare_rows(anchor, anchor_rows[present], curves, rows[present], metric, study.bd)
        overlap = spread(deltas["overlap"])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # An image may have no curve at all.
            fair = overlap >= LEAST_SHARE_OF_USUAL_OVERLAP * np.nanmedian(overlap, axis=1, keepdims=True)
        yield Ranking(metric, WHOLE_OVERLAP, np.where(fair, -spread(deltas["bd_rate_percent"]), np.nan))
