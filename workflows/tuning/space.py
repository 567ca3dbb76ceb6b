"""What is tuned, and how curves are ranked (Martínez-Rach et al., "Optimizing the image R/D coding performance")."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from metrics.bjontegaard import Method, compare_batch, mean_quality, rate_at
from pipeline.compare.bd import compare_rows, quality_scale, stacked
from pipeline.study.model import Label, MetricInfo, Setting, Study, is_scale, variant_name
from pipeline.tables.curves import Curves, Matrix, Rows

WHOLE_OVERLAP = "all"
"""The name of the one range of a study that names none."""
LEAST_COVERAGE = 0.8
"""Of the baseline's span of log rate, as a share of what the widest curve covers."""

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
        return is_scale(axis, self.label.axes[axis])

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
        words = {axis for axis, values in label.axes.items() if not is_scale(axis, values)}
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
    Otherwise it is the BD-rate against the first baseline, negated, over the qualities that all competitors cover:
    curves that differ much share few rates, but they do share qualities.
    """

    def best(self) -> Rows:
        """The best curve of each image, or -1."""
        covered = ~np.isnan(self.score)
        return np.where(covered.any(axis=1), np.where(covered, self.score, -np.inf).argmax(axis=1), -1)


def _on_equal_qualities(
    anchor: tuple[Matrix, Matrix], curves: tuple[Matrix, Matrix], ends: Matrix, method: Method
) -> Matrix:
    """One image's BD-rates over the same qualities, given the `ends` of each curve's own overlap with the anchor.

    A curve that stops early cannot compete. Were all judged on the little that it covers, it might well win.
    """
    anchor_rates = rate_at(anchor[0][None], anchor[1][None], ends.ravel(), method=method).reshape(ends.shape)
    coverage = np.diff(np.log(anchor_rates), axis=1)[:, 0]
    fair, values = coverage >= LEAST_COVERAGE * np.fmax.reduce(coverage), np.full(len(ends), np.nan)
    if fair.any() and (low := ends[fair, 0].max()) < (high := ends[fair, 1].min()):
        rate, quality = (stacked(theirs[None], ours[fair]) for theirs, ours in zip(anchor, curves, strict=True))
        tests = np.arange(1, len(rate))
        values[fair] = compare_batch(
            rate, quality, 0 * tests, tests, method=method, quality_range=(low, high)
        ).bd_rate_percent
    return values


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
        scale, score = quality_scale(metric, study.bd), np.full(rows.shape, np.nan)
        sign = 1 if metric.higher_is_better else -1
        ends = np.sort(sign * np.stack([spread(deltas[f"quality_{end}"]) for end in ("low", "high")], axis=2), axis=2)
        for image, theirs in enumerate(anchor_rows[:, 0]):
            own = rows[image, present[image]]
            if len(own):
                pair = [
                    (one.rate[at], scale.rising(one.quality[metric.name][at]))
                    for one, at in ((anchor, theirs), (curves, own))
                ]
                score[image, present[image]] = -_on_equal_qualities(
                    pair[0], pair[1], ends[image, present[image]], study.bd.method
                )
        yield Ranking(metric, WHOLE_OVERLAP, score)
