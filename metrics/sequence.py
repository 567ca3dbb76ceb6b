"""Metrics of video: each frame's planes as they are stored, and the mean over frames (Helmrich et al. 2019, Eq. 6)."""

from collections.abc import Callable, Sequence
from statistics import fmean

from metrics.core.base import Metric, UndefinedMetricError
from metrics.core.picture import Picture, Samples
from metrics.core.scorer import Scorer
from metrics.psnr.metric import PlanePsnr, Psnr
from metrics.wpsnr.metric import Wpsnr, prepare_wpsnr

Planes = Sequence[Picture]
"""Y alone, or Y, Cb and Cr, each a grey picture of its own size."""
Outcome = float | str
"""A finite value, or the reason why there is none."""


class _StoredWpsnr(Metric):
    def __init__(self, metric: Wpsnr, luma: Picture) -> None:
        self.name, self.vtm, self.luma = metric.name, metric.vtm, luma

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        return prepare_wpsnr(reference, vtm=self.vtm, luma=self.luma)


def score_once(metric: Metric, reference: Picture, distorted: Picture) -> Outcome:
    """One metric of one pair of pictures."""
    scores = Scorer(reference, [metric]).score(distorted.samples)
    return scores.values[metric.name] if scores.values else scores.missing[metric.name]


def needs_rgb(metric: Metric) -> bool:
    """Whether a metric cannot be taken from Y, Cb and Cr planes."""
    return metric.color and not isinstance(metric, PlanePsnr | Wpsnr)


def _by_plane(metric: Metric, reference: Planes) -> tuple[Metric, dict[int, float]]:
    """A metric of grey pictures, and the share of each plane's value in the result."""
    if not metric.color:
        return metric, {0: 1}
    if len(reference) == 1:
        raise UndefinedMetricError("the sequence is mono, or is scored on its luma alone")
    if isinstance(metric, PlanePsnr):
        return Psnr(), metric.shares
    if isinstance(metric, Wpsnr):
        return _StoredWpsnr(metric, reference[0]), {metric.plane: 1}
    raise UndefinedMetricError("it needs RGB, and sequences are scored on their Y, Cb and Cr planes")


def score_frame(metric: Metric, reference: Planes, distorted: Planes) -> Outcome:
    """One metric of one pair of frames."""
    try:
        of_plane, shares = _by_plane(metric, reference)
    except UndefinedMetricError as error:
        return str(error)
    total = 0.0
    for index, share in shares.items():
        outcome = score_once(of_plane, reference[index], distorted[index])
        if isinstance(outcome, str):
            return outcome if len(shares) == 1 else f"{outcome} in {('Y', 'Cb', 'Cr')[index]}"
        total += share * outcome
    return total


def sequence_mean(frames: Sequence[Outcome]) -> Outcome:
    """The mean of the frames' values. If one is missing, so is the mean: that of the others would be another number."""
    missing = [(number, outcome) for number, outcome in enumerate(frames, 1) if isinstance(outcome, str)]
    if not missing:
        return fmean(map(float, frames))
    number, reason = missing[0]
    return f"{reason} (frame {number}; {len(missing)} of {len(frames)} frames have no value)"
