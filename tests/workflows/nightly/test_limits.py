"""Each limit of the judgement, from just under it to just over."""

import math

import pytest

from workflows.nightly.snapshot import Snapshot
from workflows.nightly.verdict.judgement import judge


@pytest.mark.parametrize(
    ("scale", "found"),
    [
        (1.0049, set()),
        (1.0051, {("regression", "mean")}),
        ({"a": 1.0149}, set()),
        ({"a": 1.0151}, {("regression", "worst_image")}),
        ({"a": 1.0099, "b": 1.0099, "c": 0.99}, set()),
        ({"a": 1.0101, "b": 1.0101, "c": 0.99}, {("regression", "mean_loss")}),
        (0.9951, set()),
        (0.9949, {("improvement", "mean")}),
        ({"a": 0.9851}, set()),
        ({"a": 0.9849}, {("improvement", "best_image")}),
    ],
)
def test_the_default_limits(snapshot, study_with, scale, found):
    assert {(one.level, one.kind) for one in judge(snapshot(), snapshot(scale), study_with()).findings} == found


def test_each_image_has_its_status_and_findings_name_just_their_images(snapshot, study_with):
    judgement = judge(snapshot(), snapshot({"a": 1.2, "b": 0.98, "c": 0.97}), study_with())
    assert list(judgement.comparisons["status"]) == ["regression", "improvement", "improvement", "pass"]
    named = {one.kind: one.images for one in judgement.findings}
    assert named == {"worst_image": ["a"], "mean": ["a"], "best_image": ["c", "b"]}


def test_the_worst_third_is_averaged_over_that_third(snapshot, study_with):
    """Tonight's log rate exceeds the baseline's by 0 at the lowest quality, rising evenly to 0.06."""
    old = {step: (2.0**step, 30.0 + step) for step in range(4)}
    new = {step: (bpp * math.exp(0.02 * step), psnr) for step, (bpp, psnr) in old.items()}
    nights = [snapshot(rates=rates) for rates in (old, new)]
    # The images lie at different qualities.
    nights = [
        Snapshot(one.facts, one.points.assign(psnr=one.points["psnr"] - one.points["image"].map(ord) % 3))
        for one in nights
    ]
    rows = judge(*nights, study_with()).comparisons
    assert list(rows["worst_part"]) == ["high"] * 4
    assert list(rows["worst_part_bd_rate_percent"]) == pytest.approx([100 * math.expm1(0.05)] * 4)


def test_a_label_without_scores_does_not_vouch_for_a_changed_metric(snapshot, study_with):
    def night(gain, version):
        one = snapshot(labels=("mine", "other"), metric_versions={"psnr": version})
        return Snapshot(
            one.facts, one.points.assign(psnr=(one.points["psnr"] + gain).where(one.points["label"] == "mine"))
        )

    findings = judge(night(0, "1"), night(0.2, "2"), study_with()).findings
    assert {one.kind for one in findings if one.label == "mine"} == {"metric_changed"}
