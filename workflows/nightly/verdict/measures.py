"""Each curve against its own baseline: the change of rate at equal quality, or why there is none."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metrics.bjontegaard import rate_at
from pipeline.compare.bd import compare_rows, quality_scale
from pipeline.study.model import MetricInfo, Study
from pipeline.tables.curves import Curves, Matrix
from workflows.nightly.snapshot import CURVE_KEY, Facts
from workflows.nightly.verdict.pairing import Pairing, score_column

Flags = NDArray[np.bool_]

LOSSLESS = "lossless"
"""Stands in place of a metric for the sizes of lossless points. No metric can have this name."""

NUMBER_COLUMNS = ["bd_rate_percent", "bd_quality", "overlap", "worst_part_bd_rate_percent"]
COLUMNS = [*CURVE_KEY, "metric", *NUMBER_COLUMNS, "worst_part", "problem"]

_PARTS = np.array(["low", "middle", "high"], object)
_SAMPLES_A_PART = 8
# Processors differ in the last bits of a score.
_SAME_SCORE = 1e-6


class _Layout:
    """Paired points as matrices with a row for each curve."""

    def __init__(self, points: pd.DataFrame) -> None:
        curves = points.groupby(CURVE_KEY, sort=False)
        self._points, self._places = points, (curves.ngroup().to_numpy(), curves.cumcount().to_numpy())
        self.keys = points.drop_duplicates(CURVE_KEY)[CURVE_KEY].reset_index(drop=True)
        self.old_rate, self.new_rate = self.matrix("bpp_old"), self.matrix("bpp_new")
        self.old_lossless, self.new_lossless = self.matrix("lossless_old") == 1, self.matrix("lossless_new") == 1
        self.paired = np.isfinite(self.old_rate) & np.isfinite(self.new_rate)
        self.lossy = (np.isfinite(self.old_rate) & ~self.old_lossless).any(axis=1)
        self.ladder = (curves["rate_setting"].max() == "").to_numpy()[:, None]

    def matrix(self, column: str) -> Matrix:
        values = np.full((len(self.keys), self._places[1].max() + 1), np.nan)
        values[self._places] = self._points[column].to_numpy()
        return values

    def scores(self, metric: str) -> tuple[Matrix, Matrix]:
        old, new = (self.matrix(score_column(metric, side)) for side in ("_old", "_new"))
        return np.where(self.old_lossless, np.nan, old), np.where(self.new_lossless, np.nan, new)

    def size_change_percent(self, chosen: Flags) -> Matrix:
        """The mean over some points of each curve, in the logarithm as BD-rate is."""
        logs = np.where(chosen, np.log(self.new_rate / self.old_rate), 0)
        return np.asarray(100 * np.expm1(logs.sum(axis=1) / chosen.sum(axis=1)))


def _same(old: Matrix, new: Matrix) -> Flags:
    return np.isclose(new, old, rtol=_SAME_SCORE, atol=0)


def _has_witness(layout: _Layout, metric: str) -> bool:
    """Whether some curve has all its old scores on every image, which a new definition would not give it."""
    old, new = layout.scores(metric)
    both = np.isfinite(old) & np.isfinite(new)
    counts = layout.keys.assign(scores=both.sum(axis=1), moved=(both & ~_same(old, new)).sum(axis=1))
    counts = counts[counts["scores"] > 0]
    curves = counts.groupby(["label", "variant"]).agg(moved=("moved", "sum"), images=("image", "nunique"))
    return bool(((curves["moved"] == 0) & (curves["images"] == counts["image"].nunique())).any())


def _curves(rate: Matrix, metric: str, quality: Matrix) -> Curves:
    def below_empty_row(values: Matrix) -> Matrix:
        return np.pad(values, ((1, 0), (0, 0)), constant_values=np.nan)

    rate, quality = below_empty_row(rate), below_empty_row(quality)
    return Curves([], [], np.zeros((0, 0), np.intp), rate, {metric: quality})


def _part_changes_percent(layout: _Layout, old: Matrix, new: Matrix, low: Matrix, high: Matrix) -> Matrix:
    """BD-rate over each third of the shared qualities, by the midpoint rule. Higher quality is better here."""
    samples = len(_PARTS) * _SAMPLES_A_PART
    qualities = low[:, None] + (high - low)[:, None] * (np.arange(samples) + 0.5) / samples
    logs = np.log(rate_at(layout.new_rate, new, qualities) / rate_at(layout.old_rate, old, qualities))
    return np.asarray(100 * np.expm1(logs.reshape(len(low), len(_PARTS), -1).mean(axis=2)))


def _in_metric(layout: _Layout, metric: MetricInfo, study: Study) -> pd.DataFrame:
    old, new = layout.scores(metric.name)
    had_scores = np.isfinite(old).any(axis=1)
    lost = layout.paired & np.isfinite(old) & np.isnan(new)
    # A point that turned lossless has left its curve, and is surely no worse only if it did not grow.
    free_gain = layout.new_lossless & (layout.new_rate <= layout.old_rate)
    lost &= ~free_gain & ~(layout.ladder & layout.new_lossless)
    # A model through other points is another model, even of the same codec. So only shared points count, except along
    # a ladder, whose points have no identity.
    both = np.isfinite(old) & np.isfinite(new)
    old, new = (np.where(both | layout.ladder, scores, np.nan) for scores in (old, new))

    rows = np.arange(1, len(old) + 1)
    before, now = _curves(layout.old_rate, metric.name, old), _curves(layout.new_rate, metric.name, new)
    itself = compare_rows(before, rows, before, rows, metric, study.bd)
    deltas = compare_rows(before, rows, now, rows, metric, study.bd)
    is_curve = np.isfinite(itself["bd_rate_percent"])
    widths = [ends["quality_high"] - ends["quality_low"] for ends in (deltas, itself)]
    overlap = np.where(is_curve, np.nan_to_num(widths[0] / widths[1]), np.nan)

    # One point makes no curve, but where its quality stayed, its size tells the whole story.
    steady = both.any(axis=1) & (_same(old, new) | ~both).all(axis=1)
    change = np.where(is_curve, deltas["bd_rate_percent"], np.where(steady, layout.size_change_percent(both), np.nan))

    scale = quality_scale(metric, study.bd)
    sign = 1 if metric.higher_is_better else -1
    low, high = np.sort([sign * deltas["quality_low"], sign * deltas["quality_high"]], axis=0)
    parts = _part_changes_percent(layout, scale.rising(old), scale.rising(new), low, high)
    fewer = deltas["test_points"] < deltas["anchor_points"]
    apart = is_curve & np.isnan(change)
    problems = {
        "unscored": ~had_scores,
        "non_monotonic": ~deltas["test_monotonic"] & (deltas["anchor_monotonic"] | fewer),
        "quality_collapsed": apart & (sign * deltas["bd_quality"] < 0),
        "missing_scores": lost.any(axis=1),
        "lost_overlap": apart | (overlap < study.nightly.least_overlap),
        "merged_points": fewer & ~layout.ladder[:, 0],
        "no_curve": np.isnan(change),
    }
    return layout.keys.assign(
        metric=metric.name,
        bd_rate_percent=change,
        bd_quality=deltas["bd_quality"],
        overlap=overlap,
        worst_part_bd_rate_percent=parts.max(axis=1),
        worst_part=np.where(np.isfinite(parts).all(axis=1), _PARTS[parts.argmax(axis=1)], ""),
        problem=np.select(list(problems.values()), list(problems), ""),
    )


def _lossless_sizes(layout: _Layout) -> pd.DataFrame:
    # A ladder that ends in a lossless rung gets there by chance.
    promised = layout.old_lossless & layout.paired & ~(layout.ladder & layout.lossy[:, None])
    return layout.keys.assign(
        metric=LOSSLESS,
        bd_rate_percent=layout.size_change_percent(promised & layout.new_lossless),
        problem=np.where((promised & ~layout.new_lossless).any(axis=1), "no_longer_lossless", ""),
    )[promised.any(axis=1)]


def compare(pairing: Pairing, old: Facts, new: Facts, study: Study) -> pd.DataFrame:
    """A row for each image, curve and metric. `problem` is empty, or a key of `judgement.PROBLEMS`."""
    frames = []
    if len(pairing.points):
        layout = _Layout(pairing.points)
        with np.errstate(all="ignore"):
            for metric in (metric for metric in study.metrics if metric.name in pairing.metrics):
                name = metric.name
                if old.metric_versions[name] == new.metric_versions[name] or _has_witness(layout, name):
                    frames.append(_in_metric(layout, metric, study)[layout.lossy])
                else:
                    frames.append(layout.keys.assign(metric=name, problem="metric_changed")[layout.lossy])
            frames.append(_lossless_sizes(layout))
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return table.reindex(columns=COLUMNS).astype({name: float if name in NUMBER_COLUMNS else "str" for name in COLUMNS})
