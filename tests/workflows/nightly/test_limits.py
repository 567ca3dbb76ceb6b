"""Each limit of the judgement, from just under it to just over."""

import pytest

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
