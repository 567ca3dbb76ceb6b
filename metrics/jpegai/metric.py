"""JPEG AI's metrics. All but FSIM are a metric of one of its 10-bit planes, padded as its framework pads them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from metrics.core.base import Metric, require_side
from metrics.core.color import require_color
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.hvs.metric import METRICS as HVS
from metrics.jpegai.fsim import prepare_fsim
from metrics.jpegai.iw_ssim import prepare_iw_ssim
from metrics.jpegai.nlpd import prepare_nlpd
from metrics.jpegai.planes import PEAK, shared_plane, yuv_plane
from metrics.psnr.metric import Psnr
from metrics.ssim.rgb import MsSsimRgb
from metrics.vif.metric import PixelVif

Prepare = Callable[[Picture], Callable[[Samples], float]]


def _to_side(side: int, plane: Samples) -> Samples:
    return plane if min(plane.shape) >= side else np.pad(plane, [(0, max(side - own, 0)) for own in plane.shape])


def _to_blocks(plane: Samples) -> Samples:
    return np.pad(plane, [(0, -side % 8) for side in plane.shape], "edge")


def _prepare_psnr(reference: Picture) -> Callable[[Samples], float]:
    score = Psnr().prepare(reference)
    return lambda distorted: 100.0 if (value := score(distorted)) == math.inf else value


class OnPlane(Metric):
    declared = Version(1)
    color = asks_for_color = True

    def __init__(
        self, name: str, prepare: Prepare, cost: float, pad: Callable[[Samples], Samples] = np.asarray, plane: int = 0
    ) -> None:
        self.name, self.cost = f"jpegai_{name}", cost
        self.unit, self.higher_is_better, self.decibel_form = "dB" * ("psnr" in name), name != "nlpd", "ssim" in name
        self._prepare, self._pad, self._plane = prepare, pad, plane

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        if self._plane:
            require_color(reference)
        score = self._prepare(Picture(self._pad(yuv_plane(reference.samples, reference.peak, self._plane)), PEAK))
        plane = shared_plane(reference, self._plane)
        return lambda distorted: score(self._pad(plane(distorted)))


class Fsim(Metric):
    declared = Version(1)
    name = "jpegai_fsim"
    color = asks_for_color = True
    cost = 50e-3

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_side(reference, self.name, 8)
        return prepare_fsim(reference)


METRICS = (
    OnPlane("ms_ssim", MsSsimRgb().prepare, 5e-3, partial(_to_side, 164)),
    OnPlane("iw_ssim", prepare_iw_ssim, 25e-3, partial(_to_side, 256)),
    OnPlane("vif", PixelVif().prepare, 8e-3, partial(_to_side, 64)),
    Fsim(),
    OnPlane("nlpd", prepare_nlpd, 8e-3, partial(_to_side, 128)),
    OnPlane("psnr_hvs", HVS[0].prepare, 3e-3, _to_blocks),
    *(OnPlane(f"psnr_{name}", _prepare_psnr, 3e-3, plane=plane) for plane, name in enumerate("yuv")),
)
