"""Several metrics against one reference."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from metrics.core.base import Metric, UndefinedMetricError
from metrics.core.errors import InputError
from metrics.core.pending import Pending
from metrics.core.picture import Picture, Samples
from metrics.core.sharing import Commons, sharing
from metrics.core.versions.declared import Version

NO_ERROR = "infinite: the metric sees no error"


@dataclass(frozen=True, slots=True)
class Scores:
    """Each metric is either in `values`, finite, or in `missing`, with the reason."""

    values: dict[str, float]
    missing: dict[str, str]
    lossless: bool


def record_score(name: str, score: Callable[[], float], values: dict[str, float], missing: dict[str, str]) -> None:
    try:
        value = score()
    except UndefinedMetricError as error:
        missing[name] = str(error)
        return
    if isinstance(value, Pending):
        values[name] = value
    elif math.isfinite(value):
        values[name] = float(value)
    else:
        missing[name] = "not a number" if math.isnan(value) else NO_ERROR


def settled(scores: Scores) -> Scores:
    """With the pending ones computed. Raises `InputError` if their program fails."""
    values: dict[str, float] = {}
    missing = dict(scores.missing)
    for name, value in scores.values.items():
        if isinstance(value, Pending):
            record_score(name, value.resolve, values, missing)
        else:
            values[name] = value
    return Scores(values, missing, scores.lossless)


class Scorer:
    """Scores any number of distorted images against one reference, whose side of each metric is prepared once.

    It owns scratch buffers, so one thread at a time may use it.
    """

    declared = Version(1, first="e6ac687b4d67113d", also=("metrics.core.yuv", "metrics.cuda_scorer"))

    def __init__(self, reference: Picture, metrics: Sequence[Metric]) -> None:
        self.reference = reference
        self.metrics = tuple(metrics)
        self._prepared: list[tuple[Metric, Callable[[Samples], float]]] = []
        self._undefined: dict[str, str] = {}
        self._middle_row = reference.samples[reference.height // 2].tobytes()
        luma = reference.luma()
        self._commons = Commons()
        for metric in metrics:
            try:
                with sharing(self._commons):
                    self._prepared.append((metric, metric.prepare(reference if metric.color else luma)))
            except UndefinedMetricError as error:
                self._undefined[metric.name] = str(error)

    def score_picture(self, distorted: Picture) -> Scores:
        return self.score(distorted.samples)

    def score(self, distorted: Samples) -> Scores:
        """Score samples of the reference's shape and type."""
        reference = self.reference
        if distorted.shape != reference.samples.shape or distorted.dtype != reference.samples.dtype:
            raise InputError(
                f"the distorted image is {distorted.shape} {distorted.dtype}, but the reference is "
                f"{reference.samples.shape} {reference.samples.dtype}. They must agree."
            )
        needs_luma = reference.channels == 3 and not all(metric.color for metric, _ in self._prepared)
        luma = Picture(distorted, reference.peak).luma().samples if needs_luma else distorted
        values: dict[str, float] = {}
        missing = dict(self._undefined)
        self._commons.results.clear()
        for metric, score in self._prepared:
            record_score(metric.name, partial(score, distorted if metric.color else luma), values, missing)
        # One row nearly always settles it, at a small part of the cost of comparing all.
        same_row = distorted[reference.height // 2].tobytes() == self._middle_row
        return Scores(values, missing, same_row and bool(np.array_equal(distorted, reference.samples)))
