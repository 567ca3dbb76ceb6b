"""Several metrics against one reference."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from metrics.core.base import Metric, UndefinedMetricError
from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version


@dataclass(frozen=True, slots=True)
class Scores:
    """Each metric is either in `values`, finite, or in `missing`, with the reason."""

    values: dict[str, float]
    missing: dict[str, str]
    lossless: bool


class Scorer:
    """Scores any number of distorted images against one reference, whose side of each metric is prepared once.

    It owns scratch buffers, so one thread at a time may use it.
    """

    declared = Version(1, first="e6ac687b4d67113d", also=("metrics.cuda_scorer",))

    def __init__(self, reference: Picture, metrics: Sequence[Metric]) -> None:
        self.reference = reference
        self.metrics = tuple(metrics)
        self._prepared: list[tuple[Metric, Callable[[Samples], float]]] = []
        self._undefined: dict[str, str] = {}
        self._middle_row = reference.samples[reference.height // 2].tobytes()
        luma = reference.luma()
        for metric in metrics:
            try:
                self._prepared.append((metric, metric.prepare(reference if metric.color else luma)))
            except UndefinedMetricError as error:
                self._undefined[metric.name] = str(error)

    def score(self, distorted: Samples) -> Scores:
        """Score samples of the reference's shape and type."""
        reference = self.reference
        if distorted.shape != reference.samples.shape or distorted.dtype != reference.samples.dtype:
            raise InputError(
                f"the distorted image is {distorted.shape} {distorted.dtype}, but the reference is "
                f"{reference.samples.shape} {reference.samples.dtype}. They must agree."
            )
        luma = distorted if reference.channels == 1 else Picture(distorted, reference.peak).luma().samples
        values, missing = {}, dict(self._undefined)
        for metric, score in self._prepared:
            try:
                value = float(score(distorted if metric.color else luma))
            except UndefinedMetricError as error:
                missing[metric.name] = str(error)
                continue
            if math.isfinite(value):
                values[metric.name] = value
            else:
                missing[metric.name] = "not a number" if math.isnan(value) else "infinite: the metric sees no error"
        # One row nearly always settles it, at a small part of the cost of comparing all.
        same_row = distorted[reference.height // 2].tobytes() == self._middle_row
        return Scores(values, missing, same_row and bool(np.array_equal(distorted, reference.samples)))
