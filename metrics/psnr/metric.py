"""Peak signal-to-noise ratio, of the luma and of colour planes."""

import math
from collections.abc import Callable

import numpy as np

from metrics.core.base import Metric, UndefinedMetricError, decibels
from metrics.core.color import require_color, ycbcr_plane
from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import with_slack
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version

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


class Psnr(Metric):
    """10 log10(peak^2 / MSE)."""

    declared = Version(1, first="2ab596826c978926")
    name = "psnr"
    unit = "dB"
    cost = 0.1e-3

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        flat, flatten = reference.samples.ravel(), with_slack(reference.samples, 0)
        return lambda distorted: decibels(squared_error(flat, flatten(distorted)) / flat.size, reference.peak)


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
    """A weighted mean of the PSNRs, in dB, of the Y, Cb and Cr planes."""

    declared = Version(1, first="2ab596826c978926")
    unit = "dB"
    color = True

    def __init__(self, name: str, weights: tuple[int, int, int]) -> None:
        self.name = name
        self.shares = {index: weight / sum(weights) for index, weight in enumerate(weights) if weight}
        self.cost = 4e-3 * len(self.shares)

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        planes = {index: Psnr().prepare(ycbcr_plane(reference, index)) for index in self.shares}

        def score(distorted: Samples) -> float:
            picture = Picture(distorted, reference.peak)
            terms = [share * planes[i](ycbcr_plane(picture, i).samples) for i, share in self.shares.items()]
            if min(terms) < max(terms) == math.inf:
                raise UndefinedMetricError("one of the Y, Cb and Cr planes has no error, so their mean is infinite")
            return sum(terms)

        return score


METRICS = (
    Psnr(),
    LumaPsnr(),
    PlanePsnr("psnr_cb", (0, 1, 0)),
    PlanePsnr("psnr_cr", (0, 0, 1)),
    PlanePsnr("psnr_ycbcr", (6, 1, 1)),
    RgbPsnr(),
)
