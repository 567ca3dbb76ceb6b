"""One figure for a sequence: the mean over frames (Helmrich et al. 2019, Eq. 6), or the PSNR of their pooled error."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean

from metrics.core.base import Metric
from metrics.core.picture import Picture
from metrics.core.scorer import NO_ERROR
from metrics.core.yuv.scorer import scorer_for
from metrics.psnr.metric import PlanePsnr
from metrics.python import UsersMetric

Outcome = float | str
"""A finite value, or the reason why there is none."""


def score_once(metric: Metric, reference: Picture, distorted: Picture) -> Outcome:
    """One metric of one pair of pictures."""
    scores = scorer_for(reference, [metric]).score_picture(distorted)
    return scores.values[metric.name] if scores.values else scores.missing[metric.name]


def score_each(metrics: Sequence[Metric], reference: Picture, distorted: Picture) -> dict[Metric, Outcome]:
    """One at a time, so that a large image holds one prepared reference, but for those that share their work."""
    found: dict[str, Outcome] = {}
    for kind in dict.fromkeys(map(type, metrics)):
        alike = [metric for metric in metrics if type(metric) is kind]
        for group in [alike] if alike[0].shares_work else [[metric] for metric in alike]:
            scores = scorer_for(reference, group).score_picture(distorted)
            found |= {**scores.values, **scores.missing}
    return {metric: found[metric.name] for metric in metrics}


def sequence_mean(frames: Sequence[Outcome]) -> Outcome:
    """The mean of the frames' values. If one is missing, so is the mean: that of the others would be another number."""
    missing = [(number, outcome) for number, outcome in enumerate(frames, 1) if isinstance(outcome, str)]
    if not missing:
        return fmean(map(float, frames))
    number, reason = missing[0]
    return f"{reason} (frame {number}; {len(missing)} of {len(frames)} frames have no value)"


def pooled(metric: Metric, by_frame: Callable[[Metric], Sequence[Outcome]]) -> float | None:
    """A PSNR of the mean squared error over all frames, which a lossless frame leaves finite. None if there is none."""
    if metric.unit != "dB" or isinstance(metric, UsersMetric):
        return None
    parts = [(1.0, metric)]
    if isinstance(metric, PlanePsnr) and len(metric.shares) > 1:
        alone = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
        parts = [
            (share, PlanePsnr("plane", alone[i], shifted_peak=metric.shifted_peak))
            for i, share in metric.shares.items()
        ]
    total = 0.0
    for share, part in parts:
        errors = [
            10 ** (-one / 10) if isinstance(one, float) else 0 if one == NO_ERROR else math.nan
            for one in by_frame(part)
        ]
        if not fmean(errors) > 0:
            return None
        total -= share * 10 * math.log10(fmean(errors))
    return total
