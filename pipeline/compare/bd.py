"""Bjontegaard tables: each curve against the anchor's on the same image."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metrics.bjontegaard import QualityScale, compare_batch, point_differences
from pipeline.store.schema import TRAIN, table_schema
from pipeline.study.model import BdSettings, Label, MetricInfo, Setting, variant_name
from pipeline.tables.curves import Curves, Matrix, Rows
from pipeline.tables.results import Results
from pipeline.tables.summary import MOST_VARIANTS_LISTED

BD_SCHEMA = table_schema(
    text="split image label variant anchor anchor_variant metric method scale",
    numbers="bd_rate_percent bd_quality area_saving_percent area_quality_gain "
    "overlap quality_low quality_high rate_low rate_high",
    counts="anchor_points test_points",
    notes="reason warning",
)


SINGLE_POINT = "one side is a single point, so this is the difference at its quality, and no mean over a range"
ESTIMATED_RATE = "a rate is a model's estimate, and not the length of a stream"


def with_remark(texts: NDArray[Any], remark: str) -> NDArray[Any]:
    return np.array([f"{text}; {remark}" if text else remark for text in texts], object)


def quality_scale(metric: MetricInfo, settings: BdSettings) -> QualityScale:
    return QualityScale(metric.higher_is_better, settings.decibels and metric.decibel_form)


def stacked(first: Matrix, second: Matrix) -> Matrix:
    both = np.full((len(first) + len(second), max(first.shape[1], second.shape[1])), np.nan)
    both[: len(first), : first.shape[1]] = first
    both[len(first) :, : second.shape[1]] = second
    return both


def compare_rows(
    anchor: Curves, anchor_rows: Rows, test: Curves, test_rows: Rows, metric: MetricInfo, settings: BdSettings
) -> dict[str, NDArray[Any]]:
    """The fields of `Deltas` for pairs of curves. Differences and intervals of quality keep the metric's own sign."""
    anchors, anchor_index = np.unique(anchor_rows, return_inverse=True)
    tests, test_index = np.unique(test_rows, return_inverse=True)
    test_index += len(anchors)
    quality = stacked(anchor.quality[metric.name][anchors], test.quality[metric.name][tests])
    if not metric.has_bd:
        quality[:] = np.nan
    scale = quality_scale(metric, settings)
    deltas = compare_batch(
        stacked(anchor.rate[anchors], test.rate[tests]),
        scale.rising(quality),
        anchor_index,
        test_index,
        method=settings.method,
        rate_range=settings.rate_range,
        quality_range=scale.rising_range(settings.quality_range.get(metric.name)),
    )
    columns = dict(vars(scale.in_own_sign(deltas)))
    unscored = np.isfinite(quality).sum(axis=1) == 0
    reason = columns["reason"] = deltas.reason.copy()
    reason[unscored[anchor_index] | unscored[test_index]] = (
        "no scores: the points are lossless, or the metric is missing"
    )
    if anchor.rate_is_estimated or test.rate_is_estimated:
        columns["warning"] = with_remark(columns["warning"], ESTIMATED_RATE)
    if metric.name in anchor.yardsticks and metric.name in test.yardsticks:
        ours, theirs = test.yardsticks[metric.name][test_rows], anchor.yardsticks[metric.name][anchor_rows]
        unlike = ours != theirs
        columns |= {name: np.where(unlike, np.nan, own) for name, own in columns.items() if own.dtype.kind == "f"}
        columns["warning"] = np.where(unlike, np.array(None), columns["warning"])
        reason[unlike] = (
            "scored against different planes: " + ours[unlike] + ", but the anchor against " + theirs[unlike]
        )
    if not metric.has_bd:
        reason[:] = f"{metric.name} judges the decoded picture alone, and is logged but not compared"
    reason[anchor_rows == 0] = "the anchor has no points on this image"
    reason[test_rows == 0] = "no points on this image"
    return columns


def of_single_points(
    anchor: Curves,
    anchor_rows: Rows,
    test: Curves,
    test_rows: Rows,
    metric: MetricInfo,
    settings: BdSettings,
    deltas: dict[str, NDArray[Any]],
) -> dict[str, NDArray[Any]]:
    """`deltas` with the differences at the point itself, where a side is meant to have only one."""
    scale = quality_scale(metric, settings)
    sides = [
        (own.rate[rows], scale.rising(own.quality[metric.name][rows]))
        for own, rows in ((anchor, anchor_rows), (test, test_rows))
    ]
    rate_percent, gain, rate, quality = point_differences(*sides[0], *sides[1], method=settings.method)
    is_point = np.isfinite(quality) & np.array(
        ["too few usable points" in str(reason) for reason in deltas["reason"]], bool
    )
    sign, found = 1 if metric.higher_is_better else -1, is_point & np.isfinite(rate_percent)
    values = {"bd_rate_percent": rate_percent, "bd_quality": sign * gain, "rate_low": rate, "rate_high": rate}
    values |= {"quality_low": sign * quality, "quality_high": sign * quality}
    return deltas | {
        **{name: np.where(is_point, own, deltas[name]) for name, own in values.items()},
        "reason": np.where(
            is_point,
            np.where(found, np.array(None), "the single point's quality is outside the curve"),
            deltas["reason"],
        ),
        "warning": np.where(found, with_remark(deltas["warning"], SINGLE_POINT), deltas["warning"]),
    }


def compared_settings(results: Results, label: Label, split: str) -> list[Setting]:
    """The curves that a label has on a split. One that failed everywhere still counts, so that it shows as 0 of N."""
    estimated = results.run.estimated.get(label.name, [])
    if split == TRAIN and label.curve_count <= MOST_VARIANTS_LISTED:
        return label.settings()
    present = set(results.curves(label.name, split).variants)
    named = {variant_name(setting): setting for setting in [*label.settings(), *estimated]}
    return [setting for name, setting in named.items() if name in present] or label.settings()[:1]


def _label_rows(results: Results, split: str, label: Label, anchor: Label, bd: BdSettings) -> Iterable[pd.DataFrame]:
    pairs = [
        (variant_name(s), variant_name(anchor.counterpart(label, s))) for s in compared_settings(results, label, split)
    ]
    pairs = [(own, other) for own, other in pairs if label.name != anchor.name or own != other]
    if not pairs:
        return
    variants, anchor_variants = zip(*pairs, strict=True)
    test, anchors = results.curves(label.name, split), results.curves(anchor.name, split)
    rows = test.rows(variants)
    # A search tries other curves on each image; those that it left alone are not missing.
    image, variant = np.nonzero(rows if len(variants) > MOST_VARIANTS_LISTED else np.ones_like(rows))
    keys = {
        "split": split,
        "image": pd.array(test.images, "str").take(image),
        "label": label.name,
        "variant": pd.array(variants, "str").take(variant),
        "anchor": anchor.name,
        "anchor_variant": pd.array(anchor_variants, "str").take(variant),
    }
    for metric in results.study.metrics:
        both = anchors, anchors.rows(anchor_variants)[image, variant], test, rows[image, variant], metric, bd
        deltas = compare_rows(*both)
        if any(one.settings_are_common and one.points_a_curve == 1 for one in (label, anchor)):
            deltas = of_single_points(*both, deltas)
        conventions = {"metric": metric.name, "method": bd.method, "scale": quality_scale(metric, bd).name}
        frame = pd.DataFrame(keys | conventions | deltas).astype({"reason": "str", "warning": "str"})
        yield frame[BD_SCHEMA.names]


def bd_table(results: Results, anchor: str | None = None, settings: BdSettings | None = None) -> pd.DataFrame:
    """One row for each image, curve and metric. The anchor and the settings are the study's unless given."""
    study = results.study
    frames = [
        frame
        for split in results.splits
        for label in study.labels
        for frame in _label_rows(results, split, label, study.label(anchor or study.anchor), settings or study.bd)
    ]
    return pd.concat(frames, ignore_index=True) if frames else BD_SCHEMA.empty_table().to_pandas()
