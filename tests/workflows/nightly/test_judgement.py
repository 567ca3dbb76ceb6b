import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from workflows.nightly.snapshot import (
    FailureFacts,
    NewerFormatError,
    Snapshot,
    UnreadableError,
    read_snapshot,
    snapshot_bytes,
)
from workflows.nightly.verdict.judgement import judge, objections

FIXTURE = Path(__file__).with_name("baseline-v1.parquet")
FAILURE = FailureFacts(split="train", image="b", label="mine", variant="", parameters="quality=80", cause="crashed")


@pytest.fixture
def verdict(study_with):
    """The verdict, and the kinds of finding at its level; for a pass, all kinds."""

    def of(baseline, tonight, **limits):
        judgement = judge(baseline, tonight, study_with(**limits))
        kinds = {one.kind for one in judgement.findings if judgement.verdict in (one.level, "pass")}
        return judgement.verdict, *sorted(kinds)

    return of


def changed(night, where, **values):
    points = night.points.copy()
    for column, value in values.items():
        points.loc[points.eval(where), column] = value
    return Snapshot(night.facts, points)


def without(night, where):
    return Snapshot(night.facts, night.points.query(f"not ({where})"))


TOP_OF_B = "image == 'b' and bpp == 2"


@pytest.mark.parametrize("method", ["pchip", "akima", "cubic"])
@pytest.mark.parametrize("ladder", [False, True])
def test_an_unchanged_codec_is_at_exactly_zero(snapshot, study_with, method, ladder):
    study = study_with()
    study = study.model_copy(update={"bd": study.bd.model_copy(update={"method": method, "decibels": True})})
    night = snapshot(metrics=("psnr", "ssim"), ladder=ladder)
    judgement = judge(night, night, study)
    assert (judgement.verdict, judgement.findings) == ("pass", [])
    assert judgement.comparisons["bd_rate_percent"].tolist() == [0] * 8


def test_two_percent_more_is_two_percent_and_fails(snapshot, study_with):
    judgement = judge(snapshot(), snapshot(1.02), study_with())
    assert judgement.verdict == "regression"
    assert judgement.curves[0].mean_bd_rate_percent == pytest.approx(2)
    assert judgement.comparisons["worst_part_bd_rate_percent"].tolist() == pytest.approx([2] * 4)


def test_one_bad_image_is_named_though_the_mean_improves(snapshot, study_with):
    judgement = judge(snapshot(), snapshot({"a": 0.9, "c": 1.018}), study_with())
    assert [(one.level, one.kind, one.images) for one in judgement.findings] == [
        ("regression", "worst_image", ["c"]),
        ("improvement", "mean", ["a"]),
    ]


def test_gains_do_not_cancel_losses(snapshot, verdict):
    tonight = snapshot({"a": 1.014, "b": 1.014, "c": 0.986, "d": 0.986})
    assert verdict(snapshot(), tonight) == ("regression", "mean_loss")
    assert verdict(snapshot(), tonight, mean_bd_rate_percent=1.0) == ("pass",)


def test_one_end_of_a_curve_does_not_cancel_the_other(snapshot, study_with):
    tilted = snapshot(rates={20: (0.22, 28.0), 40: (0.47, 31.0), 60: (1.0, 35.0), 80: (2.24, 40.0)})
    judgement = judge(snapshot(), tilted, study_with())
    assert judgement.curves[0].mean_bd_rate_percent < 0.5
    assert [one.kind for one in judgement.findings if one.level == "regression"] == ["curve_part"]
    assert "at high quality" in judgement.findings[0].message


def test_a_distortion_is_judged_the_other_way_round(snapshot, study_with):
    study = study_with()
    study = study.model_copy(update={"metrics": [study.metrics[0].model_copy(update={"higher_is_better": False})]})
    baseline, tonight = (Snapshot(s.facts, s.points.eval("psnr = 100 - psnr")) for s in (snapshot(), snapshot(1.02)))
    rows = judge(baseline, tonight, study).comparisons
    assert rows[["bd_rate_percent", "worst_part_bd_rate_percent"]].to_numpy() == pytest.approx(2)


def test_images_are_known_by_their_pixels(snapshot, study_with):
    tonight = snapshot({"new name": 1.1, "b": 5, "e": 5}, images=("new name", "b", "c", "e"))
    tonight.facts.images[0].digest = "pixels of a"
    tonight.facts.images[1].digest = "other pixels"
    judgement = judge(snapshot(), tonight, study_with())
    compared = judgement.comparisons.set_index("image")["bd_rate_percent"].to_dict()
    assert compared == pytest.approx({"new name": 10, "c": 0})
    assert {one.kind: one.images for one in judgement.findings if one.level == "note"} == {
        "images_added": ["e"],
        "images_removed": ["d"],
        "images_changed": ["b"],
        "images_renamed": ["new name"],
    }


def test_no_common_image_is_no_pass(snapshot, verdict):
    assert verdict(snapshot(), snapshot(images=("x",))) == ("inconclusive", "no_common_images")


def test_what_the_study_gains_is_listed_and_what_it_loses_is_no_pass(snapshot, verdict):
    small, large = snapshot(), snapshot(labels=("mine", "other"), metrics=("psnr", "ssim"))
    assert verdict(small, large) == ("pass", "label_added", "metric_added")
    assert verdict(large, small) == ("inconclusive", "label_removed", "metric_removed")
    two = Snapshot(small.facts, pd.concat([small.points, small.points.assign(variant="x=1")], ignore_index=True))
    assert verdict(small, two) == ("pass", "points_added")
    assert verdict(two, small) == ("inconclusive", "missing_points")


def test_an_added_rate_does_not_move_an_unchanged_codec(snapshot, study_with, verdict):
    fewer = without(snapshot(), "bpp == 1")
    assert judge(fewer, snapshot(), study_with()).comparisons["bd_rate_percent"].tolist() == [0] * 4
    assert verdict(snapshot(), fewer) == ("inconclusive", "missing_points")


def test_a_ladder_may_gain_a_rung_but_not_lose_one(snapshot, verdict):
    whole = snapshot(ladder=True)
    short = without(whole, TOP_OF_B)
    assert verdict(whole, short) == ("inconclusive", "lost_overlap", "missing_points")
    assert verdict(short, whole) == ("pass", "points_added")


def test_only_new_failures_count(snapshot, verdict, study_with):
    failed = without(snapshot(failures=[FAILURE]), TOP_OF_B)
    assert verdict(snapshot(), failed) == ("inconclusive", "missing_points", "new_failures")
    assert verdict(failed, failed) == ("pass", "known_failures")
    assert [one.kind for one in objections(failed, study_with(), allow_failures=False)] == ["new_failures"]
    assert objections(failed, study_with(), allow_failures=True) == []


def test_a_night_without_any_point_is_no_pass(snapshot, verdict, study_with):
    nothing = without(snapshot(failures=[FAILURE]), "bpp > 0")
    assert verdict(snapshot(), nothing)[0] == "inconclusive"
    assert [one.kind for one in objections(nothing, study_with(), allow_failures=True)] == ["nothing_compared"]


def test_a_measured_regression_outranks_a_failure(snapshot, verdict):
    tonight = without(snapshot({"a": 1.1}, failures=[FAILURE]), TOP_OF_B)
    assert verdict(snapshot(), tonight)[0] == "regression"


@pytest.mark.parametrize(
    ("where", "values", "expected"),
    [
        (TOP_OF_B, {"psnr": 20.0}, ("regression", "non_monotonic")),
        (TOP_OF_B, {"psnr": np.nan}, ("inconclusive", "missing_scores")),
        (TOP_OF_B, {"psnr": np.nan, "lossless": True, "bpp": 8.0}, ("inconclusive", "missing_scores")),
        (TOP_OF_B, {"psnr": np.nan, "lossless": True}, ("pass",)),
        (TOP_OF_B, {"psnr": 35.0, "bpp": 1.0}, ("inconclusive", "lost_overlap")),
        ("image == 'b' and bpp == 0.5", {"psnr": 28.0, "bpp": 0.25}, ("inconclusive", "merged_points")),
        ("bpp > 0", {"psnr": np.nan}, ("inconclusive", "missing_scores")),
        ("bpp > 0", {"psnr": np.nan, "lossless": True, "bpp": 8.0}, ("inconclusive", "missing_scores")),
        ("image == 'b'", {"psnr": [8.0, 9.0, 10.0, 11.0]}, ("regression", "quality_collapsed")),
        ("image == 'b'", {"psnr": [48.0, 49.0, 50.0, 51.0]}, ("inconclusive", "lost_overlap")),
    ],
)
def test_awkward_curves(snapshot, verdict, where, values, expected):
    lenient = {"mean_bd_rate_percent": 50.0, "worst_bd_rate_percent": 50.0}
    assert verdict(snapshot(), changed(snapshot(), where, **values), **lenient) == expected


def test_a_curve_that_was_never_monotonic_passes_until_it_gets_worse(snapshot, verdict):
    bent = changed(snapshot(), TOP_OF_B, psnr=34.0)
    assert verdict(bent, bent) == ("pass",)
    assert "non_monotonic" in verdict(bent, changed(bent, "image == 'b' and bpp == 0.5", psnr=27.0))


def test_a_single_point_is_judged_by_size_while_its_quality_stays(snapshot, verdict):
    one = {50: (1.0, 35.0)}
    assert verdict(snapshot(rates=one), snapshot(rates=one)) == ("pass",)
    assert verdict(snapshot(rates=one), snapshot(1.02, rates=one))[0] == "regression"
    assert verdict(snapshot(rates=one), snapshot(rates={50: (1.0, 30.0)})) == ("inconclusive", "no_curve")


@pytest.mark.parametrize("ladder", [False, True])
def test_a_lossless_codec_is_judged_by_size(snapshot, verdict, ladder):
    def lossless(scale):
        return changed(snapshot(scale, rates={0: (4.0, np.nan)}, ladder=ladder), "bpp > 0", lossless=True)

    assert verdict(lossless(1), lossless(1)) == ("pass",)
    assert verdict(lossless(1), lossless(1.02)) == ("regression", "mean", "worst_image")
    lossy = changed(lossless(0.5), "image == 'a'", lossless=False, psnr=60.0)
    assert verdict(lossless(1), lossy) == ("regression", "no_longer_lossless")


def test_a_metric_that_never_has_a_value_checks_nothing(snapshot, verdict):
    both = snapshot(metrics=("psnr", "ssim"))
    on_one, on_all = changed(both, "image == 'a'", ssim=np.nan), changed(both, "bpp > 0", ssim=np.nan)
    assert verdict(on_one, on_one) == ("pass", "unscored")
    assert verdict(on_all, on_all) == ("inconclusive", "nothing_compared")


def test_a_changed_metric_needs_a_witness(snapshot, verdict):
    labels, edited = ("mine", "other"), {"metric_versions": {"psnr": "2"}}
    baseline, tonight = snapshot(labels=labels), snapshot(labels=labels, **edited)
    assert verdict(baseline, tonight) == ("pass",)
    kinder = Snapshot(tonight.facts, tonight.points.eval("psnr = psnr + 0.2"))
    assert verdict(baseline, kinder) == ("inconclusive", "metric_changed")
    worse_codec = changed(tonight, "label == 'mine' and bpp == 1", psnr=34.0)
    assert verdict(baseline, worse_codec)[0] == "regression"


def test_other_pixels_for_the_codec_are_not_compared(snapshot, verdict):
    tonight = snapshot(0.5)
    tonight.facts.labels["mine"].color = "ycbcr"
    assert verdict(snapshot(), tonight) == ("inconclusive", "color_changed")


def test_a_search_may_visit_other_curves(snapshot, study_with):
    study = study_with()
    study = study.model_copy(update={"labels": [study.labels[0].model_copy(update={"axes": {"x": [1, 2]}})]})
    first = changed(snapshot(), "bpp > 0", variant="x=1")
    both = Snapshot(first.facts, pd.concat([first.points, first.points.assign(variant="x=2")], ignore_index=True))
    assert judge(both, first, study).verdict == "inconclusive"
    assert judge(both, Snapshot(snapshot(searched=True).facts, first.points), study).verdict == "pass"


def test_time_counts_only_if_asked_and_above_the_noise(snapshot, verdict):
    slow = changed(snapshot(), "bpp > 0", encode_seconds=1.5, decode_seconds=0.003)
    limits = {"encode_time_percent": 20.0, "decode_time_percent": 20.0}
    assert verdict(snapshot(), slow) == ("pass",)
    assert verdict(snapshot(), slow, **limits) == ("regression", "encode_time")
    assert verdict(slow, snapshot(), **limits) == ("pass", "encode_time")
    assert verdict(snapshot(), changed(snapshot(), TOP_OF_B, encode_seconds=30.0), **limits) == ("pass",)


def test_a_limit_on_times_that_were_not_taken_is_no_pass(snapshot, verdict):
    night = changed(snapshot(labels=("mine", "other")), "label == 'other'", encode_seconds=np.nan)
    assert verdict(night, night, encode_time_percent=20.0) == ("inconclusive", "encode_time")
    assert verdict(night, night, encode_time_percent=20.0, timed_labels=["mine"]) == ("pass",)


def test_a_baseline_of_format_1_is_still_read(snapshot, study_with):
    judgement = judge(read_snapshot(FIXTURE), snapshot(1.02), study_with())
    assert judgement.comparisons["bd_rate_percent"].tolist() == pytest.approx([2] * 4)


def test_no_damage_to_a_baseline_goes_unseen(tmp_path):
    path, content, whole = tmp_path / "b.parquet", FIXTURE.read_bytes(), read_snapshot(FIXTURE)
    refused = 0
    for place in range(0, len(content), 23):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            read = read_snapshot(path)
        except UnreadableError:
            refused += 1
        else:
            assert read.facts == whole.facts
            pd.testing.assert_frame_equal(read.points, whole.points)
    assert refused > 20


def test_a_newer_or_foreign_file_is_refused(snapshot, tmp_path, monkeypatch):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr("workflows.nightly.snapshot.FORMAT_VERSION", 2)
        path.write_bytes(snapshot_bytes(snapshot()))
    with pytest.raises(NewerFormatError):
        read_snapshot(path)
    snapshot().points.to_parquet(path)
    with pytest.raises(UnreadableError, match="not a file of"):
        read_snapshot(path)
