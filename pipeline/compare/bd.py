"""Bjontegaard tables: each curve against the anchor's on the same image, and then the mean over images."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metrics.bjontegaard import QualityScale, bootstrap_interval, compare_batch
from pipeline.store.schema import TRAIN, table_schema
from pipeline.study.model import BdSettings, Label, MetricInfo, Setting, variant_name
from pipeline.tables.curves import Curves, Matrix, Rows
from pipeline.tables.results import Results

MOST_VARIANTS_LISTED = 12
LEAST_SHARE_OF_USUAL_OVERLAP = 0.5
"""A curve that meets the anchor on much less than its peers do is judged on too little to be called the best."""

BD_SCHEMA = table_schema(
    text="split image label variant anchor anchor_variant metric method scale",
    numbers="bd_rate_percent bd_quality area_saving_percent area_quality_gain "
    "overlap quality_low quality_high rate_low rate_high",
    counts="anchor_points test_points",
    notes="reason warning",
)


def quality_scale(metric: MetricInfo, settings: BdSettings) -> QualityScale:
    return QualityScale(metric.higher_is_better, settings.decibels and metric.decibel_form)


def _stacked(first: Matrix, second: Matrix) -> Matrix:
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
    quality = _stacked(anchor.quality[metric.name][anchors], test.quality[metric.name][tests])
    scale = quality_scale(metric, settings)
    deltas = compare_batch(
        _stacked(anchor.rate[anchors], test.rate[tests]),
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
    reason[anchor_rows == 0] = "the anchor has no points on this image"
    reason[test_rows == 0] = "no points on this image"
    return columns


def _settings(results: Results, label: Label, split: str) -> list[Setting]:
    """The curves that a label has on a split. One that failed everywhere still counts, so that it shows as 0 of N."""
    estimated = results.run.estimated.get(label.name, [])
    if split == TRAIN and label.curve_count <= MOST_VARIANTS_LISTED:
        return label.settings()
    present = set(results.curves(label.name, split).variants)
    named = {variant_name(setting): setting for setting in [*label.settings(), *estimated]}
    return [setting for name, setting in named.items() if name in present] or label.settings()[:1]


def _label_rows(results: Results, split: str, label: Label, anchor: Label, bd: BdSettings) -> Iterable[pd.DataFrame]:
    pairs = [(variant_name(s), variant_name(anchor.counterpart(label, s))) for s in _settings(results, label, split)]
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
        deltas = compare_rows(
            anchors, anchors.rows(anchor_variants)[image, variant], test, rows[image, variant], metric, bd
        )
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


def _best_of_large_grids(summary: pd.DataFrame) -> pd.DataFrame:
    """Of a label with many curves, the best against each anchor curve, among those that compare like the others."""
    groups = ["split", "label", "anchor_variant", "metric"]
    large = summary.groupby(["split", "label", "metric"])["variant"].transform("size") > MOST_VARIANTS_LISTED
    peers = summary[large].groupby(groups)
    comparable = (summary.loc[large, "n"] == peers["n"].transform("max")) & ~(
        summary.loc[large, "overlap"] < LEAST_SHARE_OF_USUAL_OVERLAP * peers["overlap"].transform("median")
    )
    # To pick the best of many estimates on the test images would undo the holding out. Tuning has their gains.
    rivals = summary[large][comparable].query("split == @TRAIN").sort_values("bd_rate_percent", kind="stable")
    summary["best_of"] = rivals.groupby(groups)["variant"].transform("size").reindex(summary.index, fill_value=1)
    return summary[~large | summary.index.isin(rivals.groupby(groups).head(1).index)].reset_index(drop=True)


def bd_summary(results: Results, bd: pd.DataFrame) -> pd.DataFrame:
    """Means over images, with medians, 95 % bootstrap intervals, and `n` images of the split's `of`.

    A label with a large grid shows only its best curve on the training images; `best_of` says of how many
    that ran on as many images, which after a search are few.
    """
    keys = ["split", "label", "variant", "anchor", "anchor_variant", "metric", "method", "scale"]
    groups = bd.assign(overlap=bd["overlap"].where(bd["bd_rate_percent"].notna())).groupby(keys, sort=False)
    summary = groups.agg(
        bd_rate_percent=("bd_rate_percent", "mean"),
        bd_rate_percent_median=("bd_rate_percent", "median"),
        bd_quality=("bd_quality", "mean"),
        bd_quality_median=("bd_quality", "median"),
        n=("bd_rate_percent", "count"),
        n_quality=("bd_quality", "count"),
        overlap=("overlap", "mean"),
        warnings=("warning", "count"),
    ).reset_index()
    summary["group"] = np.arange(len(summary))
    summary = _best_of_large_grids(summary)
    summary["of"] = [len(results.images(split)) for split in summary["split"]]
    group_of_row = groups.ngroup().to_numpy()
    for column in ("bd_rate_percent", "bd_quality"):
        values = bd[column].to_numpy()
        intervals = [bootstrap_interval(values[group_of_row == group]) for group in summary["group"]]
        summary[[f"{column}_low", f"{column}_high"]] = np.array(intervals).reshape(-1, 2)
    return summary.drop(columns="group")
