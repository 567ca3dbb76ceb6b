"""VMAF (model 0.6.1), its NEG form, CIEDE2000, and the rest of the set of AOM's test conditions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from metrics.core.base import UndefinedMetricError, require_side
from metrics.core.color import require_color, stored_plane
from metrics.core.pending import BatchMetric, Pending
from metrics.core.picture import Picture, Samples
from metrics.core.sharing import common, shared
from metrics.core.versions.declared import Version
from metrics.core.yuv.format import PixelFormat
from metrics.core.yuv.picture import YuvPicture
from metrics.core.yuv.studio import studio_planes
from metrics.jpegai.planes import yuv_plane
from metrics.libvmaf.batches import Batches
from metrics.libvmaf.ffmpeg import MODELS, find_ffmpeg

Given = TypeVar("Given")

_CAMBI_SIDE = 216


class Libvmaf(BatchMetric):
    """`key` is its name in libvmaf's log, and `part` what computes it. `plane` is one that it cannot do without."""

    declared = Version(1)
    color = on_planes = asks_for_color = shares_work = True

    def __init__(self, name: str, key: str, part: str, least_side: int, cost: float, plane: int = 0) -> None:
        self.name, self.cost, self._key, self._part, self._least_side, self._plane = (
            name,
            cost,
            key,
            part,
            least_side,
            plane,
        )
        self.unit = "" if part in (*MODELS, "cambi") else "dB"
        self.higher_is_better = self.has_bd = part != "cambi"

    def version(self) -> str:
        return f"{find_ffmpeg(self.name).version}, {super().version()}"

    def _prepare(
        self, kind: str, reference: YuvPicture, convert: Callable[[Given], YuvPicture]
    ) -> Callable[[Given], float]:
        ffmpeg = find_ffmpeg(self.name)
        require_side(reference, self.name, self._least_side)
        shape = reference.width, reference.height, reference.pixel_format.bits
        if self._part in MODELS and (fault := ffmpeg.vmaf_fault(*shape)):
            raise UndefinedMetricError(fault)
        if self._part == "cambi" and max(reference.width, reference.height) < _CAMBI_SIDE:
            raise UndefinedMetricError(f"{self.name} needs a side of at least {_CAMBI_SIDE}")
        if self._part == "psnr_hvs" and reference.pixel_format.bits > 12:
            raise UndefinedMetricError(f"{self.name} takes planes of at most 12 bits")
        batches = common((Batches, kind), lambda: Batches(ffmpeg, reference))
        batches.parts.add(self._part)

        def add(distorted: Given) -> Callable[[str], float]:
            return batches.add(convert(distorted))

        added = shared((Libvmaf, kind), lambda: add)
        return lambda distorted: (
            Pending(partial(added(distorted), self._key)) if self.defers else added(distorted)(self._key)
        )

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        if self._plane:
            require_color(reference)
        return self._prepare("rgb", studio_planes(reference), lambda own: studio_planes(Picture(own, reference.peak)))

    def prepare_planes(self, reference: YuvPicture) -> Callable[[YuvPicture], float] | None:
        stored_plane(reference, self._plane)
        return self._prepare("planes", reference, lambda distorted: distorted)


class JpegAiVmaf(Libvmaf):
    """VMAF of JPEG AI's luma, whose full range goes in as it is."""

    declared = Version(1)
    on_planes = False

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        def convert(samples: Samples) -> YuvPicture:
            return YuvPicture([yuv_plane(samples, reference.peak)], PixelFormat("400", 10))

        return self._prepare("jpegai", convert(reference.samples), convert)

    def prepare_planes(self, reference: YuvPicture) -> None:
        return None


class Ciede(Libvmaf):
    """libvmaf repeats chroma samples to full size, but reads past the planes where a side is odd. So it gets 4:4:4."""

    declared = Version(2)

    def prepare_planes(self, reference: YuvPicture) -> Callable[[YuvPicture], float] | None:
        def repeated(planes: YuvPicture) -> YuvPicture:
            rows, columns = (np.arange(side) for side in (planes.height, planes.width))
            arrays = [
                array[np.ix_(rows >> (len(array) < len(rows)), columns >> (array.shape[1] < len(columns)))]
                for array in planes.arrays
            ]
            return YuvPicture(arrays, replace(planes.pixel_format, chroma="444")) if len(arrays) > 1 else planes

        return self._prepare("repeated", repeated(reference), repeated)


METRICS = (
    Libvmaf("vmaf", "vmaf", "vmaf", 17, 25e-3),
    Libvmaf("vmaf_neg", "vmaf_neg", "vmaf_neg", 17, 25e-3),
    JpegAiVmaf("jpegai_vmaf", "vmaf", "vmaf", 17, 25e-3),
    Ciede("ciede2000", "ciede2000", "ciede", 8, 0.4),
    *(
        Libvmaf(f"aom_psnr_{name}", f"psnr_{name}", "psnr", 8, 2e-3, plane)
        for plane, name in enumerate(("y", "cb", "cr"))
    ),
    Libvmaf("aom_ssim_db", "float_ssim", "ssim", 11, 0.1),
    Libvmaf("aom_ms_ssim_db", "float_ms_ssim", "ms_ssim", 176, 0.2),
    Libvmaf("aom_psnr_hvs", "psnr_hvs", "psnr_hvs", 16, 0.05),
    Libvmaf("aom_cambi", "cambi", "cambi", 64, 0.1),
)
