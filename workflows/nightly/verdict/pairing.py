"""Tonight's points beside the baseline's, and all that either has and the other lacks."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from pipeline.store.schema import TEST
from pipeline.study.model import Study, variant_name
from pipeline.text.phrases import first_few
from workflows.nightly.record import Finding, Level
from workflows.nightly.snapshot import CURVE_KEY, POINT_COLUMNS, Facts, Snapshot

ACCEPT = "If that is intended, run with --accept."
_MOST_CAUSE_CHARACTERS = 600

ImageKey = tuple[str, str]


@dataclass(frozen=True)
class Pairing:
    points: pd.DataFrame
    """The points of the curves that both have, under tonight's image names. Columns end in `_old` and `_new`."""
    metrics: list[str]
    """Those that both have. Their columns are named by `score_column`."""
    findings: list[Finding]


def score_column(metric: str, side: str = "") -> str:
    return f"score:{metric}{side}"


def _match_images(old: Facts, new: Facts) -> dict[ImageKey, str]:
    """The baseline's name for each of tonight's images that it has the pixels of."""
    names = defaultdict(list)
    for image in old.images:
        names[image.split, image.digest].append(image.name)
    return {
        (image.split, image.name): image.name if image.name in same else same[0]
        for image in new.images
        if (same := names[image.split, image.digest])
    }


def _image_findings(old: Facts, new: Facts, matches: dict[ImageKey, str]) -> Iterator[Finding]:
    kept = {(image.split, image.digest) for image in new.images}
    gone = {(image.split, image.name): None for image in old.images if (image.split, image.digest) not in kept}
    fresh = {(image.split, image.name): None for image in new.images if (image.split, image.name) not in matches}
    groups = {
        "images_added": ("added, with no baseline until --accept", [key[1] for key in fresh if key not in gone]),
        "images_removed": ("removed", [key[1] for key in gone if key not in fresh]),
        "images_changed": ("with other pixels, and so not compared", [key[1] for key in fresh if key in gone]),
        "images_renamed": ("renamed, and still compared", [key[1] for key, was in matches.items() if key[1] != was]),
    }
    for kind, (words, names) in groups.items():
        if names:
            yield Finding(
                level="note", kind=kind, message=f"{len(names)} image(s) {words}: {first_few(names)}.", images=names
            )
    if not matches:
        message = f"no image has the pixels of one in the baseline. {ACCEPT}"
        yield Finding(level="inconclusive", kind="no_common_images", message=message)


def _study_findings(old: Facts, new: Facts) -> Iterator[Finding]:
    for noun, before, now in (("label", old.labels, new.labels), ("metric", old.metric_versions, new.metric_versions)):
        for name in dict.fromkeys([*before, *now]):
            about = {"label": name if noun == "label" else None, "metric": name if noun == "metric" else None}
            if name not in now:
                message = f"the baseline has this {noun}, and the study no longer does. {ACCEPT}"
                yield Finding.model_validate(
                    {"level": "inconclusive", "kind": f"{noun}_removed", "message": message} | about
                )
            elif name not in before:
                message = f"this {noun} is new, and is not checked until --accept gives it a baseline."
                yield Finding.model_validate({"level": "note", "kind": f"{noun}_added", "message": message} | about)
    for name, label in new.labels.items():
        was = old.labels.get(name, label)
        if was.color != label.color:
            message = f"color was {was.color} and is {label.color}, so the codec is given other pixels. {ACCEPT}"
            yield Finding(level="inconclusive", kind="color_changed", label=name, message=message)
        keys = dict.fromkeys([*was.parameters, *label.parameters])
        if changed := [key for key in keys if was.parameters.get(key) != label.parameters.get(key)]:
            message = f"the study sets {first_few(changed)} otherwise than for the baseline."
            yield Finding(level="note", kind="parameters_changed", label=name, message=message)
    if old.study != new.study:
        yield Finding(level="note", kind="other_study", message=f"the baseline was made by the study {old.study}.")


def _failure_findings(old: Facts, new: Facts, matches: dict[ImageKey, str]) -> Iterator[Finding]:
    known = {(one.split, one.image, one.label, one.variant, one.parameters) for one in old.failures}
    groups = defaultdict(list)
    for one in new.failures:
        key = (one.split, matches.get((one.split, one.image)), one.label, one.variant, one.parameters)
        groups[one.label, key in known].append(one)
    for (label, is_known), failures in groups.items():
        images, first = list(dict.fromkeys(one.image for one in failures)), failures[0]
        count = f"{len(failures)} parameter set(s) failed on {first_few(images)}"
        if is_known:
            message = f"{count}, as in the baseline."
            yield Finding(level="note", kind="known_failures", label=label, images=images, message=message)
        else:
            message = f"{count}. The first ({first.parameters}): {first.cause[:_MOST_CAUSE_CHARACTERS]}"
            yield Finding(level="inconclusive", kind="new_failures", label=label, images=images, message=message)


def _keyed(snapshot: Snapshot, metrics: list[str], labels: list[str]) -> pd.DataFrame:
    points = snapshot.points[snapshot.points["label"].isin(labels)]
    frame = points[POINT_COLUMNS].astype(dict.fromkeys([*CURVE_KEY, "rate_setting"], "str"))
    frame = frame.astype({"size_bytes": float, "lossless": float, "encode_seconds": float, "decode_seconds": float})
    frame = frame.assign(**{score_column(metric): points[metric].astype(float) for metric in metrics})
    return frame.assign(rung=frame.groupby([*CURVE_KEY, "rate_setting"]).cumcount())


def _chosen_by_results(points: pd.DataFrame, study: Study, searched: bool) -> pd.Series:
    """Points of curves that a run may or may not visit: those of a search, and the estimates on test images."""
    chosen = pd.Series(False, points.index)
    for label in (label for label in study.labels if label.axes):
        own = points["label"] == label.name
        chosen |= own & (points["split"] == TEST)
        if searched:
            chosen |= own & points["variant"].isin(
                [variant_name(member) for setting in label.settings() for member in label.members(setting)]
            )
    return chosen


def _unmatched(points: pd.DataFrame, level: Level, kind: str, sentence: str) -> Iterator[Finding]:
    """A finding for each label. `sentence` has a place for the count and the names."""
    for label, rows in points.groupby("label", sort=False):
        # Where a whole curve has no partner, its name says more than those of its points.
        rates = rows["rate_setting"].where(rows["shared_curve"] | (rows["variant"] == ""), "")
        names = (
            (("[" + rows["variant"] + "] ").where(rows["variant"] != "", "") + rates)
            .str.strip()
            .replace("", "along its ladder")
            .unique()
            .tolist()
        )
        images = rows["image"].unique().tolist()
        message = sentence.format(f"{len(rows)} point(s) ({first_few(names)}) on {first_few(images)}")
        yield Finding(level=level, kind=kind, label=label, images=images, message=message)


def pair(baseline: Snapshot, tonight: Snapshot, study: Study) -> Pairing:
    old, new = baseline.facts, tonight.facts
    matches = _match_images(old, new)
    findings = [*_failure_findings(old, new, matches), *_image_findings(old, new, matches), *_study_findings(old, new)]
    metrics = [name for name in new.metric_versions if name in old.metric_versions]
    labels = [
        name for name, label in new.labels.items() if name in old.labels and old.labels[name].color == label.color
    ]

    names = pd.DataFrame([(*key, was) for key, was in matches.items()], columns=["split", "image", "was"], dtype="str")
    before = _keyed(baseline, metrics, labels).rename(columns={"image": "was"}).merge(names).drop(columns="was")
    now = _keyed(tonight, metrics, labels).merge(names[["split", "image"]])
    points = before.merge(now, "outer", [*CURVE_KEY, "rate_setting", "rung"], suffixes=("_old", "_new"))
    in_old, in_new = points["bpp_old"].notna(), points["bpp_new"].notna()
    sizes = points.groupby(CURVE_KEY)[["bpp_old", "bpp_new"]].transform("count")
    shared = points["shared_curve"] = (sizes > 0).all(axis=1)

    excused = ~shared & _chosen_by_results(points, study, new.searched)
    findings += _unmatched(points[~in_new & ~excused], "inconclusive", "missing_points", "{} are missing. " + ACCEPT)
    findings += _unmatched(points[~in_new & excused], "note", "not_visited", "tuning went elsewhere, and left out {}.")
    findings += _unmatched(points[~in_old], "note", "points_added", "{} have no baseline until --accept.")
    return Pairing(points[shared].reset_index(drop=True), metrics, findings)
