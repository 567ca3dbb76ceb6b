"""Peak signal-to-noise ratio, of the luma and of colour planes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from metrics.core.base import Metric, UndefinedMetricError, decibels
from metrics.core.color import require_color, stored_plane, ycbcr_plane
from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import with_slack
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.core.yuv.picture import YuvPicture

# As many squares of 8-bit differences as a 32-bit sum holds.
_RUN = 1 << 15


@kernel()
def squared_error(reference: Samples, distorted: Samples) -> int:
    """The exact sum of squared differences of two flat arrays."""
    total = np.int64(0)
    for start in range(0, reference.size, _RUN):
        x, y = reference[start : start + _RUN], distorted[start : start + _RUN]
        if reference.itemsize == 1:
            narrow = np.int32(0)
            for i in range(x.size):
                difference = np.int32(x[i]) - np.int32(y[i])
                narrow = np.int32(narrow + difference * difference)
            total += narrow
        else:
            for i in range(x.size):
                total += (np.int64(x[i]) - np.int64(y[i])) ** 2
    return int(total)


def plane_psnr(reference: Picture, distorted: Picture, *, shifted_peak: bool = False) -> float:
    """A deeper plane is compared with the reference shifted up, as encoders do, and the peak is shifted with it."""
    shift, bits = distorted.bit_depth - reference.bit_depth, reference.bit_depth
    samples = reference.samples.astype(np.uint16) << np.uint16(shift) if shift else reference.samples
    peak = 255 << (bits - 8) if shifted_peak and bits > 8 else reference.peak
    return decibels(squared_error(samples.ravel(), distorted.samples.ravel()) / samples.size, peak << shift)


class Psnr(Metric):
    """10 log10(peak^2 / MSE)."""

    declared = Version(1, first="2ab596826c978926")
    name = "psnr"
    unit = "dB"
    cost = 0.1e-3

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        flat, flatten = reference.samples.ravel(), with_slack(reference.samples, 0)
        return lambda distorted: decibels(squared_error(flat, flatten(distorted)) / flat.size, reference.peak)

    def prepare_planes(self, reference: YuvPicture) -> Callable[[YuvPicture], float] | None:
        return None if self.color else lambda distorted: plane_psnr(reference.planes[0], distorted.planes[0])


class LumaPsnr(Psnr):
    """`psnr`, under the name that goes with `psnr_cb` and `psnr_cr`."""

    name = "psnr_y"


class RgbPsnr(Psnr):
    """The PSNR of one mean squared error over all three channels."""

    name = "psnr_rgb"
    color = True
    cost = 3 * Psnr.cost

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_color(reference)
        return super().prepare(reference)


class PlanePsnr(Metric):
    """A weighted mean of the PSNRs, in dB, of the Y, Cb and Cr planes.

    With `shifted_peak` the peak is 255 << (bits - 8), as in the common test conditions of JVET and AOM.
    """

    declared = Version(1, first="2ab596826c978926")
    unit = "dB"

    def __init__(self, name: str, weights: tuple[int, int, int], *, shifted_peak: bool = False) -> None:
        self.name, self.weights, self.shifted_peak = name, weights, shifted_peak
        self.shares = {index: weight / sum(weights) for index, weight in enumerate(weights) if weight}
        self.color = self.on_planes = any(weights[1:])
        self.cost = 4e-3 * len(self.shares) if self.color else Psnr.cost

    def _mean(self, references: dict[int, Picture], distorted: Callable[[int], Picture]) -> float:
        terms = []
        for index, reference in references.items():
            terms.append(self.shares[index] * plane_psnr(reference, distorted(index), shifted_peak=self.shifted_peak))
        if min(terms) < max(terms) == math.inf:
            raise UndefinedMetricError("one of the Y, Cb and Cr planes has no error, so their mean is infinite")
        return sum(terms)

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        planes = {index: ycbcr_plane(reference, index) for index in self.shares}
        return lambda distorted: self._mean(planes, partial(ycbcr_plane, Picture(distorted, reference.peak)))

    def prepare_planes(self, reference: YuvPicture) -> Callable[[YuvPicture], float]:
        planes = {index: stored_plane(reference, index) for index in self.shares}
        return lambda distorted: self._mean(planes, partial(stored_plane, distorted))


_WEIGHTS = {"y": (1, 0, 0), "cb": (0, 1, 0), "cr": (0, 0, 1), "ycbcr": (6, 1, 1), "ycbcr_1411": (14, 1, 1)}
METRICS = (
    Psnr(),
    LumaPsnr(),
    RgbPsnr(),
    *(PlanePsnr(f"psnr_{name}", weights) for name, weights in _WEIGHTS.items() if name != "y"),
    *(PlanePsnr(f"psnr_{name}_ctc", weights, shifted_peak=True) for name, weights in _WEIGHTS.items()),
)
