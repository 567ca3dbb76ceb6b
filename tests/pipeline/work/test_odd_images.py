"""Flat, black, noise, 1x1 and one-row images through every codec and metric: a number or a reason, never a crash."""

import math

import numpy as np
import pytest

from codec import get_codec
from codec.base import Failure
from codec.registry import BUILT_IN as CODECS
from metrics import Picture, get_metric
from metrics.core.scorer import Scorer
from metrics.registry import BUILT_IN as METRICS

RANDOM = np.random.default_rng(0)
IMAGES = {
    "flat": np.full((176, 176), 200),
    "black": np.zeros((176, 176), int),
    "noise": RANDOM.integers(0, 256, (176, 177)),
    "1x1": np.array([[9]]),
    "one row": RANDOM.integers(0, 256, (1, 300)),
    "one column": RANDOM.integers(0, 256, (300, 1)),
    "tiny colour": RANDOM.integers(0, 256, (3, 2, 3)),
}
COPY = {"encode": ["cp", "{input}", "{stream}"], "decode": ["cp", "{stream}", "{output}"]}
LTW = [{}, {"xi": "auto"}, {"qpa": True}, {"transform": "adaptive", "allocation": "saliency"}]


@pytest.fixture(scope="module", params=IMAGES)
def scorer(request):
    return Scorer(Picture(IMAGES[request.param], 255), [get_metric(name) for name in METRICS])


def assert_complete(scores):
    assert sorted([*scores.values, *scores.missing]) == sorted(METRICS)
    assert all(map(math.isfinite, scores.values.values()))
    assert all(scores.missing.values())
    assert ("psnr" in scores.values) or "infinite" in scores.missing["psnr"]


def test_every_metric(scorer):
    samples = scorer.reference.samples
    for distorted in (samples, 255 - samples, samples ^ 1, np.zeros_like(samples)):
        assert_complete(scorer.score(distorted))


@pytest.mark.parametrize(
    ("name", "params"),
    [
        *((name, {}) for name in CODECS if name not in ("ltw", "command")),
        ("command", COPY),
        *(("ltw", {"step": 8} | more) for more in LTW),
    ],
)
def test_every_codec(scorer, name, params, program):
    if name == "hevc":
        program("ffmpeg")
    codec = get_codec(name)
    rates = {key: values[len(values) // 2] for key, values in codec.default_rates.items()}
    (outcome,) = codec.sweep(scorer.reference, [codec.check(rates | params)], scorer.metrics)
    assert not isinstance(outcome, Failure), outcome.cause
    assert outcome.size_bytes > 0
    assert_complete(outcome.scores)
