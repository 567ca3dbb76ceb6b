"""Several metrics against one reference that stays on the device."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.base import Metric, UndefinedMetricError, decibels, require_side
from metrics.core.color import require_color
from metrics.core.device.runtime import Array, main_queue
from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples
from metrics.core.scorer import Scorer, Scores, record_score
from metrics.hvs import cuda as hvs
from metrics.hvs.metric import PsnrHvs
from metrics.psnr import cuda as psnr
from metrics.psnr.metric import LumaPsnr, Psnr, RgbPsnr
from metrics.ssim import cuda as ssim
from metrics.ssim.kernels import WINDOW
from metrics.ssim.metric import Ssim

# Scoring a picture takes a float32 luma, and a third as much again for each of the two pyramids of MS-SSIM.
SCRATCH_BYTES_PER_PIXEL = 7


def has_kernel(metric: Metric) -> bool:
    """Not for a subclass, which may compute something else."""
    return type(metric) in (Psnr, LumaPsnr, RgbPsnr, Ssim, PsnrHvs)


def upload_picture(samples: Samples) -> Array:
    """A batch of one."""
    return main_queue().upload(samples.astype(np.uint16, copy=False).reshape(1, *samples.shape[:2], -1))


def _totals(sums: Array) -> NDArray[Any]:
    """Each picture's two sums over its tiles, in 64 bits and in an order that no batch changes."""
    tiles = main_queue().download(sums)
    totals: NDArray[Any] = tiles.astype(np.promote_types(tiles.dtype, np.int64)).sum(axis=2)
    return totals


class CudaScorer(Scorer):
    """A `Scorer` that also takes whole batches on the device. Metrics without a kernel are left to its base class."""

    def __init__(self, reference: Picture, metrics: Sequence[Metric]) -> None:
        super().__init__(reference, [metric for metric in metrics if not has_kernel(metric)])
        self.metrics = tuple(metrics)
        self._on_device: list[Metric] = []
        for metric in filter(has_kernel, metrics):
            try:
                self._require(metric)
                self._on_device.append(metric)
            except UndefinedMetricError as error:
                self._undefined[metric.name] = str(error)
        self._descents = {
            metric.name: ssim.descents((reference.height, reference.width), len(metric.exponents), metric.repeat_edge)
            for metric in self._on_device
            if isinstance(metric, Ssim)
        }
        self.samples = upload_picture(reference.samples)
        luma, _ = psnr.lumas_and_errors(self.samples, self.samples)
        self._scales = ssim.Scales(luma, reference.peak, [scale for own in self._descents.values() for scale in own])
        self._blocks = hvs.Blocks(luma) if any(isinstance(metric, PsnrHvs) for metric in self._on_device) else None

    def score(self, distorted: Samples) -> Scores:
        expected = self.reference.samples
        if (distorted.shape, distorted.dtype) != (expected.shape, expected.dtype):
            raise InputError(f"{distorted.shape} {distorted.dtype} samples cannot be scored against the reference's.")
        return self._gather(self._sums(upload_picture(distorted))[0], distorted)

    def score_batch(self, pictures: Array) -> list[Scores]:
        """Score pictures of the reference's shape. They leave the device only for a metric without a kernel."""
        sums = self._sums(pictures)
        copies = self.download(pictures) if self._prepared else [None] * len(sums)
        return [self._gather(own, samples) for own, samples in zip(sums, copies, strict=True)]

    def download(self, pictures: Array) -> list[Samples]:
        like = self.reference.samples
        return list(main_queue().download(pictures).astype(like.dtype, copy=False).reshape(-1, *like.shape))

    def _require(self, metric: Metric) -> None:
        if isinstance(metric, RgbPsnr):
            require_color(self.reference)
        elif isinstance(metric, Ssim):
            require_side(self.reference, metric.name, WINDOW << (len(metric.exponents) - 1))
        elif isinstance(metric, PsnrHvs):
            require_side(self.reference, metric.name, hvs.SIDE)

    def _sums(self, pictures: Array) -> list[dict[Hashable, list[float]]]:
        """For each picture, the two sums of each kernel. All are launched before any is waited for."""
        lumas, errors = psnr.lumas_and_errors(self.samples, pictures)
        launched: dict[Hashable, Array] = {Psnr: errors}
        launched.update(self._scales.losses(lumas).items())
        if self._blocks:
            launched[PsnrHvs] = self._blocks.errors(lumas)
        totals = [_totals(sums).tolist() for sums in launched.values()]
        return [dict(zip(launched, own, strict=True)) for own in zip(*totals, strict=True)]

    def _value(self, metric: Metric, sums: dict[Hashable, list[float]]) -> float:
        reference = self.reference
        if isinstance(metric, Ssim):
            scales = self._descents[metric.name]
            return metric.combine([1 - sums[s][s == scales[-1]] / self._scales.windows(s) for s in scales])
        if isinstance(metric, PsnrHvs) and self._blocks:
            return decibels(sums[PsnrHvs][metric.masked] / self._blocks.pixels, reference.peak)
        count = reference.samples.size if metric.color else reference.height * reference.width
        return decibels(sums[Psnr][metric.color] / count, reference.peak)

    def _gather(self, sums: dict[Hashable, list[float]], samples: Samples | None) -> Scores:
        values, missing = {}, dict(self._undefined)
        if samples is not None and self._prepared:
            on_cpu = super().score(samples)
            values, missing = on_cpu.values, on_cpu.missing
        for metric in self._on_device:
            record_score(metric.name, partial(self._value, metric, sums), values, missing)
        return Scores(values, missing, lossless=sums[Psnr][1] == 0)


class _DeviceMetric(Metric):
    def __init__(self, metric: Metric) -> None:
        self.name, self.unit, self.color, self._metric = metric.name, metric.unit, metric.color, metric

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        scorer = CudaScorer(reference, [self._metric])

        def score(distorted: Samples) -> float:
            scores = scorer.score(distorted)
            if scores.missing:
                raise UndefinedMetricError(scores.missing[self.name])
            return scores.values[self.name]

        return score


def on_device(metric: Metric) -> Metric:
    """The metric, computed on the GPU if it has a kernel, for callers that score one metric at a time."""
    return _DeviceMetric(metric) if has_kernel(metric) else metric
