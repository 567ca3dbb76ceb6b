"""Several metrics against one reference that is planes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from metrics.core.base import Metric, UndefinedMetricError
from metrics.core.picture import Picture, Samples
from metrics.core.scorer import Scorer, Scores, record_score
from metrics.core.sharing import Commons, sharing
from metrics.core.yuv.picture import YuvPicture


class YuvScorer(Scorer):
    """Metrics of the luma and of chroma planes take the planes as they are. RGB metrics take them converted back.

    A picture that comes as RGB is first made planes, as the reference was.
    """

    reference: YuvPicture

    def __init__(self, reference: YuvPicture, metrics: Sequence[Metric]) -> None:
        self.reference, self.metrics, self._undefined = reference, tuple(metrics), {}
        self._commons = Commons()
        self._own: dict[str, Callable[[YuvPicture], float]] = {}
        for metric in metrics:
            try:
                with sharing(self._commons):
                    if score := metric.prepare_planes(reference):
                        self._own[metric.name] = score
            except UndefinedMetricError as error:
                self._undefined[metric.name] = str(error)
        others = [metric for metric in metrics if metric.name not in self._own | self._undefined]
        self._luma = Scorer(reference.planes[0], [metric for metric in others if not metric.color])
        in_rgb = [metric for metric in others if metric.color]
        self._rgb = Scorer(Picture(reference.samples, reference.peak), in_rgb) if in_rgb else None

    def score(self, distorted: Samples) -> Scores:
        return self.score_picture(Picture(distorted, self.reference.peak))

    def score_picture(self, distorted: Picture) -> Scores:
        """Planes may be deeper than the reference's. Those with no `prepare_planes` get them rounded to its depth."""
        reference, pixel_format = self.reference, self.reference.pixel_format
        if isinstance(distorted, YuvPicture):
            planes = YuvPicture(distorted.arrays, replace(pixel_format, bits=distorted.pixel_format.bits))
        else:
            planes = YuvPicture.from_picture(distorted, pixel_format)
        rounded = planes.at_depth(pixel_format.bits)
        parts = [self._luma.score(rounded.arrays[0])]
        if self._rgb:
            # Shifting keeps what limited-range samples mean, but not quite what full-range ones do.
            exact = planes if pixel_format.range == "limited" else rounded
            parts.append(
                self._rgb.score((planes.original or exact.converted(reference.peak, reference.channels)).samples)
            )
        values = {name: value for part in parts for name, value in part.values.items()}
        missing = self._undefined | {name: reason for part in parts for name, reason in part.missing.items()}
        self._commons.results.clear()
        for name, score in self._own.items():
            record_score(name, partial(score, planes), values, missing)
        pairs = zip(reference.at_depth(planes.pixel_format.bits).arrays, planes.arrays, strict=True)
        return Scores(values, missing, parts[0].lossless and all(np.array_equal(*pair) for pair in pairs))


def scorer_for(reference: Picture, metrics: Sequence[Metric]) -> Scorer:
    return YuvScorer(reference, metrics) if isinstance(reference, YuvPicture) else Scorer(reference, metrics)
