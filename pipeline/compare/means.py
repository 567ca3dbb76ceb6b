"""Mean curves, as papers draw them: the mean rate and score over the images at each setting. And their BD values."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from metrics.bjontegaard import QualityScale, quality_at
from pipeline.compare.bd import BD_SCHEMA, compare_rows, compared_settings, of_single_points, with_remark
from pipeline.images.datasets import recognise
from pipeline.store.schema import TRAIN
from pipeline.study.model import BdSettings, Label, MetricInfo, PublishedCurve, variant_name
from pipeline.tables.curves import Curves, Matrix
from pipeline.tables.results import Results
from pipeline.text.phrases import counted, curve_name, first_few

MEANS_SCHEMA = pa.schema([column for column in BD_SCHEMA if column.name != "image"])
AT_EQUAL_RATES = "the images have no settings in common, so their curves are averaged at equal rates"
_EQUAL_RATES = 9
_LEAST_TELLING_POINTS = 0.1


@dataclass(frozen=True)
class MeanCurves:
    """A label's in one metric, or a published one. The matrices are by variant and point, with scores raw."""

    variants: list[str]
    rate: Matrix
    score: Matrix
    reasons: dict[str, str] = field(default_factory=dict)
    """Why a variant has none."""
    warnings: dict[str, str] = field(default_factory=dict)
    yardstick: str | None = None
    """The planes that its images were scored against, where a study's labels differ in that."""
    rate_is_estimated: bool = False

    def of(self, variant: str) -> tuple[Matrix, Matrix]:
        """The points of one, by rising rate."""
        row = self.variants.index(variant) if variant in self.variants else None
        rate, score = (np.empty(0), np.empty(0)) if row is None else (self.rate[row], self.score[row])
        order = [index for index in np.argsort(rate) if np.isfinite(rate[index] + score[index])]
        return rate[order], score[order]

    def as_curves(self, metric: str) -> Curves:
        rate, score = (np.vstack([np.full(own.shape[1], np.nan), own]) for own in (self.rate, self.score))
        yardsticks = {} if self.yardstick is None else {metric: np.full(len(rate), self.yardstick, object)}
        rows = np.arange(1, len(rate))[None]
        return Curves([""], self.variants, rows, rate, {metric: score}, None, yardsticks, self.rate_is_estimated)


def _at_equal_rates(rate: Matrix, score: Matrix, metric: MetricInfo) -> tuple[Matrix, Matrix]:
    """Each image's curve at the rates that all of them reach. The arrays are by image, variant and point."""
    scored = np.where(np.isnan(score), np.nan, rate)
    low, high = np.fmin.reduce(scored, axis=2).max(axis=0), np.fmax.reduce(scored, axis=2).min(axis=0)
    low, high = np.where(low < high, low, np.nan)[:, None], high[:, None]
    common = np.clip(low * (high / low) ** np.linspace(0, 1, _EQUAL_RATES), low, high)
    rising, points = QualityScale(metric.higher_is_better).rising, rate.shape[2]
    read = quality_at(rate.reshape(-1, points), rising(score).reshape(-1, points), np.tile(common, (len(rate), 1)))
    return np.broadcast_to(common, (len(rate), *common.shape)), rising(read).reshape(len(rate), *common.shape)


def label_means(results: Results, label: Label, split: str, metric: MetricInfo, variants: list[str]) -> MeanCurves:
    """A curve that lacks a point or a score on any image has no mean: it would be over differing sets of images."""
    curves = results.curves(label.name, split)
    rows = curves.rows(variants)
    rate, score = curves.rate[rows], curves.quality[metric.name][rows]
    exact = np.zeros(rate.shape, bool) if curves.lossless is None else curves.lossless[rows]
    warnings = {}
    if label.targets and label.settings_are_common:  # The points are in the order in which the search came on them.
        order = np.argsort(rate, axis=2)
        rate, score, exact = [np.take_along_axis(own, order, axis=2) for own in list[Any]([rate, score, exact])]
    if label.settings_are_common:
        whole = (np.isfinite(score) | exact).sum(axis=2) == label.points_a_curve
        for index in np.flatnonzero(np.any(exact.any(axis=0) & ~exact.all(axis=0), axis=1)):
            warnings[variants[index]] = "a setting is left out, since it is lossless on some images"
    else:
        whole = np.isfinite(score).sum(axis=2) >= 2
        rate, score = _at_equal_rates(rate, score, metric)
        warnings = dict.fromkeys(variants, AT_EQUAL_RATES) if len(rows) > 1 else {}
    reasons = {
        variants[index]: f"no mean curve, since {label.name} lacks points or scores on "
        f"{first_few([curves.images[image] for image in np.flatnonzero(~whole[:, index])], 3)}, and means over "
        "differing sets of images cannot be compared"
        for index in np.flatnonzero(~whole.all(axis=0))
    }
    kinds = curves.yardsticks.get(metric.name)
    yardstick = None if kinds is None else " and ".join(sorted(set(kinds[rows[rows > 0]])))
    means = (np.where(whole.all(axis=0)[:, None], own.mean(axis=0), np.nan) for own in (rate, score))
    return MeanCurves(variants, next(means), next(means), reasons, warnings, yardstick, label.rate_is_estimated)


def _set_problem(results: Results, name: str | int) -> str | None:
    """How the study's images differ from a named set, or from so many."""
    images = results.images()
    if isinstance(name, int):
        return None if name == len(images) else f"{counted(name, 'image')}, but the study has {len(images):,}"
    known = {one.name: one.listed for image in images for one in recognise(image.digest) if one.set == name}
    if known and len(known) == len(images) == max(known.values()):
        return None
    return f"the set {name}, but the study has {counted(len(images), 'image')}, {len(known):,} of them from that set"


def published_means(results: Results, curve: PublishedCurve, metric: MetricInfo) -> MeanCurves:
    rate, score = curve.points.get(metric.name, ([np.nan], [np.nan]))
    means = MeanCurves([""], np.array([rate]), np.array([score]))
    if metric.name not in curve.points:
        return replace(means, reasons={"": f"the published curve {curve.name} has no {metric.name}"})
    if curve.images is not None and (problem := _set_problem(results, curve.images)):
        return replace(means, score=means.score * np.nan, reasons={"": f"{curve.name} is a mean over {problem}"})
    doubts = []
    if curve.images is None and curve.mentions and (problem := _set_problem(results, curve.mentions)):
        doubts.append(f"{curve.name} seems to be a mean over {problem}")
    if any(image.channels == 3 for image in results.images()) and all(
        one.color == "luma" for one in results.study.labels
    ):
        doubts.append(f"the study codes only the luma, which {curve.name} may not (see `color`)")
    return replace(means, warnings={"": "; ".join(doubts)} if doubts else {})


def means_of(results: Results, name: str, split: str, metric: MetricInfo, variants: list[str]) -> MeanCurves:
    for curve in (curve for curve in results.study.curves if curve.name == name):
        return published_means(results, curve, metric)
    return label_means(results, results.study.label(name), split, metric, variants)


def _pairs(results: Results, split: str, anchor: str) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Each label and published curve, with its variants and the anchor's that they meet."""
    study = results.study
    base = next((label for label in study.labels if label.name == anchor), None)
    for label in study.labels:
        settings = compared_settings(results, label, split)
        pairs = [(variant_name(one), variant_name(base.counterpart(label, one)) if base else "") for one in settings]
        yield label.name, [pair for pair in pairs if label.name != anchor or pair[0] != pair[1]]
    for curve in study.curves if split == TRAIN else ():
        yield curve.name, [("", variant_name(base.settings()[0]) if base else "")] * (curve.name != anchor)


def _rows(
    results: Results,
    split: str,
    name: str,
    anchor: str,
    pairs: list[tuple[str, str]],
    metric: MetricInfo,
    bd: BdSettings,
) -> pd.DataFrame:
    variants, anchor_variants = map(list, zip(*pairs, strict=True))
    test = means_of(results, name, split, metric, variants)
    base = means_of(results, anchor, split, metric, list(dict.fromkeys(anchor_variants)))
    ours, theirs = test.as_curves(metric.name), base.as_curves(metric.name)
    deltas = compare_rows(theirs, theirs.rows(anchor_variants)[0], ours, ours.rows(variants)[0], metric, bd)
    if 1 in (test.rate.shape[1], base.rate.shape[1]):
        deltas = of_single_points(
            theirs, theirs.rows(anchor_variants)[0], ours, ours.rows(variants)[0], metric, bd, deltas
        )
    for row, (own, other) in enumerate(pairs):
        deltas["reason"][row] = test.reasons.get(own) or base.reasons.get(other) or deltas["reason"][row]
        for remark in filter(None, dict.fromkeys([test.warnings.get(own), base.warnings.get(other)])):
            deltas["warning"][row : row + 1] = with_remark(deltas["warning"][row : row + 1], remark)
    keys = {"split": split, "label": name, "variant": variants, "anchor": anchor, "anchor_variant": anchor_variants}
    scale = "dB" if bd.decibels and metric.decibel_form else "raw"
    frame = pd.DataFrame(keys | {"metric": metric.name, "method": bd.method, "scale": scale} | deltas)
    return frame.astype({"reason": "str", "warning": "str"})[MEANS_SCHEMA.names]


def bd_of_means(results: Results, anchor: str | None = None, settings: BdSettings | None = None) -> pd.DataFrame:
    """One row for each curve and metric. A published anchor is a mean over `images`, so test images keep a label's."""
    study = results.study
    anchor = anchor or study.published_anchor or study.anchor
    is_published = any(curve.name == anchor for curve in study.curves)
    frames = [
        _rows(results, split, name, base, pairs, metric, settings or study.bd)
        for split in results.splits
        for base in [study.anchor if is_published and split != TRAIN else anchor]
        for name, pairs in _pairs(results, split, base)
        for metric in study.metrics
        if pairs
    ]
    return pd.concat(frames, ignore_index=True) if frames else MEANS_SCHEMA.empty_table().to_pandas()


def rank_conflicts(summary: pd.DataFrame, means: pd.DataFrame) -> list[str]:
    """A sentence for each metric in which the mean of the images' BD-rates and the BD-rate of the means disagree."""

    def with_anchors(rows: pd.DataFrame) -> dict[str, float]:
        rows = rows.dropna(subset="bd_rate_percent")
        values = dict(zip(map(curve_name, rows["label"], rows["variant"]), rows["bd_rate_percent"], strict=True))
        return dict.fromkeys(map(curve_name, rows["anchor"], rows["anchor_variant"]), 0.0) | values

    sentences: dict[str, str] = {}
    means = means[(means["split"] == TRAIN) & ~means["warning"].astype("str").str.contains(AT_EQUAL_RATES)]
    whole = summary[(summary["split"] == TRAIN) & (summary["n"] == summary["of"])]
    for (metric, _), rows in whole.groupby(["metric", "anchor_variant"], sort=False):
        each, mean = with_anchors(rows), with_anchors(means[means["metric"] == metric])
        swapped = [
            f"{a} {'beats' if each[a] < each[b] else 'loses to'} {b}"
            for a, b in combinations([name for name in reversed(each) if name in mean], 2)
            if (each[a] - each[b]) * (mean[a] - mean[b]) < 0
            and max(abs(each[a] - each[b]), abs(mean[a] - mean[b])) > _LEAST_TELLING_POINTS
        ]
        if swapped:
            sentences[metric] = (
                f"The two methods disagree on how the codecs rank in {metric}: image by image {first_few(swapped, 3)}, "
                "but on mean curves (bd_of_means) it is the other way round. Say which method a number is from."
            )
    return list(sentences.values())
