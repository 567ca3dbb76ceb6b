"""Several metrics against one reference that stays on the device."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from math import isfinite
from typing import Any

import numpy as np

from metrics.butteraugli import cuda as butteraugli
from metrics.butteraugli import tables as butteraugli_tables
from metrics.butteraugli.metric import Butteraugli
from metrics.core.base import Metric, UndefinedMetricError, decibels, require_side
from metrics.core.color import require_color
from metrics.core.device.runtime import Array, main_queue
from metrics.core.device.stacks import OnDevice
from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples
from metrics.core.scorer import Scorer, Scores, record_score
from metrics.hvs import cuda as hvs
from metrics.hvs.metric import PsnrHvs
from metrics.psnr import cuda as psnr
from metrics.psnr.metric import LumaPsnr, Psnr, RgbPsnr
from metrics.ssim import cuda as ssim
from metrics.ssim import rgb
from metrics.ssim.kernels import WINDOW
from metrics.ssim.metric import Ssim
from metrics.ssim.rgb import MsSsimRgb
from metrics.ssimulacra2 import cuda as ssimulacra2
from metrics.ssimulacra2 import tables as ssimulacra2_tables
from metrics.ssimulacra2.metric import Ssimulacra2

# Scoring a picture takes a float32 luma, and a third as much again for each of the two pyramids of MS-SSIM.
SCRATCH_BYTES_PER_PIXEL = 7
HEAVY: dict[type[Metric], tuple[Callable[[Picture, Array], OnDevice], int]] = {
    Ssimulacra2: (ssimulacra2.Prepared, ssimulacra2_tables.LEAST_SIDE),
    Butteraugli: (butteraugli.Prepared, butteraugli_tables.LEAST_SIDE),
    MsSsimRgb: (ssim.PreparedRgb, rgb.LEAST_SIDE),
}
"""Those that take a picture at a time, each with the least side that it needs."""


def has_kernel(metric: Metric) -> bool:
    """Not for a subclass, which may compute something else."""
    return type(metric) in (Psnr, LumaPsnr, RgbPsnr, Ssim, PsnrHvs, *HEAVY)


def upload_picture(samples: Samples) -> Array:
    """A batch of one."""
    return main_queue().upload(samples.astype(np.uint16, copy=False).reshape(1, *samples.shape[:2], -1))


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
        kinds = dict.fromkeys(type(metric) for metric in self._on_device if type(metric) in HEAVY)
        self._heavy = {kind: HEAVY[kind][0](reference, self.samples) for kind in kinds}

    def score(self, distorted: Samples) -> Scores:
        expected = self.reference.samples
        if (distorted.shape, distorted.dtype) != (expected.shape, expected.dtype):
            raise InputError(f"{distorted.shape} {distorted.dtype} samples cannot be scored against the reference's.")
        return self._scores(upload_picture(distorted), [distorted])[0]

    def score_batch(self, pictures: Array) -> list[Scores]:
        """Score pictures of the reference's shape. They leave the device only for a metric without a kernel."""
        return self._scores(pictures, self.download(pictures) if self._prepared else [])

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
        elif type(metric) in HEAVY:
            require_side(self.reference, metric.name, HEAVY[type(metric)][1])

    def _sums(self, pictures: Array) -> dict[Hashable, Any]:
        """Each kernel's two sums for each picture, and each heavy metric's own. There is one wait for them all."""
        lumas, errors = psnr.lumas_and_errors(self.samples, pictures)
        launched: dict[Hashable, Array] = {Psnr: errors}
        launched.update(self._scales.losses(lumas).items())
        if self._blocks:
            launched[PsnrHvs] = self._blocks.errors(lumas)
        heavy = {
            kind: [own.launch(pictures, index) for index in range(pictures.shape[0])]
            for kind, own in self._heavy.items()
        }
        everything = [*launched.values(), *(sums for own in heavy.values() for each in own for sums in each)]
        hosts = iter(main_queue().download_all(everything))
        # In 64 bits, and in an order that no batch changes.
        found: dict[Hashable, Any] = {
            key: tiles.sum(axis=2, dtype=np.promote_types(tiles.dtype, np.int64))
            for key, tiles in zip(launched, hosts, strict=False)
        }
        return found | {kind: [list(islice(hosts, len(each))) for each in own] for kind, own in heavy.items()}

    def _values(self, metric: Metric, sums: dict[Hashable, Any]) -> tuple[Callable[[Any], float], list[Any]]:
        """A function for the score, and its argument for each picture."""
        reference = self.reference
        if type(metric) in HEAVY:
            return partial(self._heavy[type(metric)].value, metric.name), sums[type(metric)]
        if isinstance(metric, Ssim):
            scales = self._descents[metric.name]
            losses = [sums[one][:, int(one == scales[-1])] / self._scales.windows(one) for one in scales]
            return metric.combine, (1 - np.transpose(losses)).tolist()
        if isinstance(metric, PsnrHvs) and self._blocks:
            errors = sums[PsnrHvs][:, int(metric.masked)] / self._blocks.pixels
        else:
            errors = sums[Psnr][:, int(metric.color)] / (
                reference.samples.size if metric.color else reference.height * reference.width
            )
        return partial(decibels, peak=reference.peak), errors.tolist()

    def _scores(self, pictures: Array, copies: Sequence[Samples]) -> list[Scores]:
        sums = self._sums(pictures)
        found = [Scores({}, dict(self._undefined), not error) for error in sums[Psnr][:, 1].tolist()]
        for scores, samples in zip(found, copies if self._prepared else (), strict=False):
            on_cpu = super().score(samples)
            scores.values.update(on_cpu.values)
            scores.missing.update(on_cpu.missing)
        for metric in self._on_device:
            score, arguments = self._values(metric, sums)
            with suppress(UndefinedMetricError):  # The usual case is worth a short way.
                if isfinite(sum(values := list(map(score, arguments)))):
                    for scores, value in zip(found, values, strict=True):
                        scores.values[metric.name] = value
                    continue
            for scores, argument in zip(found, arguments, strict=True):
                record_score(metric.name, partial(score, argument), scores.values, scores.missing)
        return found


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
