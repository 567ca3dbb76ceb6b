"""From comparisons to a verdict. Whatever was not measured is never taken for unchanged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pipeline.study.model import Study
from pipeline.study.thresholds import NightlySettings
from pipeline.text.phrases import first_few
from workflows.nightly.record import BAD, CurveResult, Finding, Level, Status, TimeResult, Verdict
from workflows.nightly.snapshot import Snapshot
from workflows.nightly.verdict.measures import LOSSLESS, compare
from workflows.nightly.verdict.pairing import ACCEPT, Pairing, pair

PROBLEMS: dict[str, tuple[Level, str]] = {
    "non_monotonic": ("regression", "newly not monotonic: some point costs more than another and is no better"),
    "quality_collapsed": ("regression", "quality fell below all of the baseline's curve"),
    "no_longer_lossless": ("regression", "a point that was lossless no longer is"),
    "missing_scores": ("inconclusive", "a point has lost its score, or turned lossless and grew"),
    "lost_overlap": ("inconclusive", "the curve covers too little of the baseline's qualities"),
    "merged_points": ("inconclusive", "points that differed are now the same point"),
    "no_curve": ("inconclusive", "quality moved, and there are too few points for a BD-rate; 4 rates are advised"),
    "metric_changed": ("inconclusive", "the metric's code changed, and no label shows that its scores did not"),
    "unscored": ("note", "the baseline has no scores"),
}
_CURVE = ["label", "variant", "metric"]
_LEVELS: tuple[Level, ...] = get_args(Level)


@dataclass(frozen=True)
class Judgement:
    findings: list[Finding]
    """The worst first."""
    curves: list[CurveResult] = field(default_factory=list)
    times: list[TimeResult] = field(default_factory=list)
    comparisons: pd.DataFrame | None = None
    """The rows of `measures.compare`, with a `status` and a `reason`."""

    @property
    def verdict(self) -> Verdict:
        """A regression that was measured stands, whatever else could not be."""
        levels = {finding.level for finding in self.findings}
        return "regression" if "regression" in levels else "inconclusive" if "inconclusive" in levels else "pass"


def _with_status(rows: pd.DataFrame, limits: NightlySettings) -> pd.DataFrame:
    level = rows["problem"].map({kind: level for kind, (level, _) in PROBLEMS.items()})
    rows = rows.assign(
        over_limit=rows["bd_rate_percent"] > limits.worst_bd_rate_percent,
        part_over_limit=rows["worst_part_bd_rate_percent"] > limits.part_limit_percent,
        reason=rows["problem"].map({kind: text for kind, (_, text) in PROBLEMS.items()}),
    )
    statuses = {
        "regression": (level == "regression") | rows["over_limit"] | rows["part_over_limit"],
        "inconclusive": level == "inconclusive",
        "skipped": level == "note",
        "improvement": rows["bd_rate_percent"] < -limits.worst_bd_rate_percent,
    }
    return rows.assign(status=np.select(list(statuses.values()), list(statuses), "pass"))


def _curve_result(
    key: tuple[str, str, str], rows: pd.DataFrame, limits: NightlySettings
) -> tuple[CurveResult, list[Finding]]:
    label, variant, metric = key
    images, change = rows["image"].to_numpy(), rows["bd_rate_percent"].to_numpy()
    order = np.argsort(-change, kind="stable")[: np.isfinite(change).sum()]
    mean = float(change[order].mean()) if len(order) else None
    loss = float(np.maximum(change[order], 0).mean()) if len(order) else None
    measure = "size" if metric == LOSSLESS else "BD-rate"
    findings = []

    def add(level: Level, kind: str, message: str, named: np.ndarray) -> None:
        names = images[named].tolist()
        findings.append(
            Finding(level=level, kind=kind, message=message, label=label, variant=variant, metric=metric, images=names)
        )

    def figures(named: np.ndarray) -> str:
        return first_few([f"{images[index]} {change[index]:+.2f} %" for index in named])

    worse, better = order[change[order] > 0], order[change[order] < -limits.worst_bd_rate_percent][::-1]
    if len(over := order[rows["over_limit"].to_numpy()[order]]):
        message = f"{measure} is over the limit of {limits.worst_bd_rate_percent:g} % on {figures(over)}."
        add("regression", "worst_image", message, over)
    if mean is not None and mean > limits.mean_bd_rate_percent:
        message = f"mean {measure} is {mean:+.2f} %, over the limit of {limits.mean_bd_rate_percent:g} %."
        add("regression", "mean", message, worse)
    elif loss is not None and loss > limits.loss_limit_percent:
        message = (
            f"without the gains, mean {measure} is {loss:+.2f} %, over the limit of {limits.loss_limit_percent:g} %"
        )
        add("regression", "mean_loss", f"{message}: {figures(worse)}.", worse)
    if len(bent := np.flatnonzero(rows["part_over_limit"].to_numpy() & ~rows["over_limit"].to_numpy())):
        parts = [
            f"{r.image} {r.worst_part_bd_rate_percent:+.2f} % at {r.worst_part} quality"
            for r in rows.iloc[bent].itertuples()
        ]
        message = f"a third of the curve is over the limit of {limits.part_limit_percent:g} %: {first_few(parts)}."
        add("regression", "curve_part", message, bent)
    problems = rows["problem"].to_numpy()
    for kind in dict.fromkeys(filter(None, problems)):
        level, text = PROBLEMS[kind]
        named = np.flatnonzero(problems == kind)
        advice = f" {ACCEPT}" if level == "inconclusive" else ""
        add(level, kind, f"on {first_few(images[named].tolist())}, {text}.{advice}", named)
    if mean is not None and mean < -limits.mean_bd_rate_percent:
        add("improvement", "mean", f"mean {measure} is {mean:+.2f} %; the best is {figures(order[-1:])}.", better)
    elif len(better):
        add("improvement", "best_image", f"{measure} fell on {figures(better)}.", better)

    levels = {finding.level for finding in findings}
    ranked: tuple[Status, ...] = ("regression", "inconclusive", "improvement")
    quiet: Status = "pass" if len(order) else "skipped"
    result = CurveResult(
        label=label,
        variant=variant,
        metric=metric,
        status=next((status for status in ranked if status in levels), quiet),
        images_compared=len(order),
        image_count=len(rows),
        mean_bd_rate_percent=mean,
        mean_loss_percent=loss,
        worst_bd_rate_percent=float(change[order[0]]) if len(order) else None,
        worst_image=images[order[0]] if len(order) else None,
    )
    return result, findings


def _unchecked(curves: list[CurveResult], labels: list[str], so_far: list[Finding]) -> Iterator[Finding]:
    """Labels and metrics that would pass only because nothing of them was compared."""
    checked = [curve for curve in curves if curve.status != "skipped"]
    explained = {finding.label for finding in so_far if finding.level in BAD}
    message = "nothing could be compared: there are no scores. See the column `missing` of the view `points`."
    if None not in explained:
        for label in labels:
            if label not in {*explained, *(curve.label for curve in checked)}:
                yield Finding(level="inconclusive", kind="nothing_compared", label=label, message=message)
    for metric in sorted({curve.metric for curve in curves} - {curve.metric for curve in checked}):
        yield Finding(level="inconclusive", kind="nothing_compared", metric=metric, message=message)


def _times(pairing: Pairing, limits: NightlySettings) -> Iterator[tuple[TimeResult, Finding | None]]:
    """The median over points, which a worker's warming up or a busy moment does not move."""
    stages: dict[Literal["encode", "decode"], float | None]
    stages = {"encode": limits.encode_time_percent, "decode": limits.decode_time_percent}
    points = pairing.points.dropna(subset=["bpp_old", "bpp_new"])
    if limits.timed_labels:
        points = points[points["label"].isin(limits.timed_labels)]
    for stage, limit in stages.items():
        if limit is None:
            continue
        old, new, noise = points[f"{stage}_seconds_old"], points[f"{stage}_seconds_new"], limits.time_noise_seconds
        times = {"plain": new, "least": new - noise, "most": new + noise}
        changes = pd.DataFrame({name: 100 * (seconds / old.where(old > 0) - 1) for name, seconds in times.items()})
        medians = changes.groupby([points["label"], points["variant"]], sort=False).median(skipna=False)
        for (label, variant), plain, least, most in medians.itertuples():
            level: Literal["regression", "inconclusive", "improvement"] | None = None
            message = f"the median {stage} time changed by {plain:+.0f} %; the limit is {limit:g} %."
            if math.isnan(plain):
                level, plain = "inconclusive", None
                message = f"{stage} time has a limit, but some points have no time. Name the others in timed_labels."
            elif least > limit:
                level = "regression"
            elif most < 100 * (100 / (100 + limit) - 1):
                level = "improvement"
            yield (
                TimeResult(
                    label=label, variant=variant, stage=stage, status=level or "pass", median_change_percent=plain
                ),
                level and Finding(level=level, kind=f"{stage}_time", label=label, variant=variant, message=message),
            )


def judge(baseline: Snapshot, tonight: Snapshot, study: Study) -> Judgement:
    limits = study.nightly
    pairing = pair(baseline, tonight, study)
    rows = _with_status(compare(pairing, baseline.facts, tonight.facts, study), limits)
    findings, curves, times = list(pairing.findings), [], []
    places = {label.name: place for place, label in enumerate(study.labels)}
    rows = rows.sort_values("label", key=lambda labels: labels.map(places), kind="stable", ignore_index=True)
    for key, group in rows.groupby(_CURVE, sort=False):
        curve, found = _curve_result(key, group, limits)
        curves.append(curve)
        findings += found
    for time, finding in _times(pairing, limits):
        times.append(time)
        findings += [finding] if finding else []
    findings += list(_unchecked(curves, [label for label in places if label in baseline.facts.labels], findings))
    findings.sort(key=lambda finding: _LEVELS.index(finding.level))
    return Judgement(findings, curves, times, rows.drop(columns=["over_limit", "part_over_limit"]))


def objections(tonight: Snapshot, study: Study, allow_failures: bool) -> list[Finding]:
    """Why a night is unfit to be a baseline: it must at least pass against itself."""
    facts = tonight.facts if allow_failures else tonight.facts.model_copy(update={"failures": []})
    return [one for one in judge(Snapshot(facts, tonight.points), tonight, study).findings if one.level in BAD]
