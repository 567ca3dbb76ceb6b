"""SSIM and multi-scale SSIM."""

import math
from collections.abc import Callable

from metrics.base import Metric, UndefinedMetricError, require_side
from metrics.picture import Picture, Samples
from metrics.twins import ssim_factors


class Ssim(Metric):
    decibel_form = True

    def __init__(self, name: str, exponents: tuple[float, ...], *, repeat_edge: bool = False) -> None:
        self.name = name
        self.exponents = exponents
        self.repeat_edge = repeat_edge

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        scales = len(self.exponents)
        require_side(reference, self.name, 11 << (scales - 1))

        def score(distorted: Samples) -> float:
            factors = ssim_factors(reference.samples, distorted, reference.peak, scales, self.repeat_edge)
            if scales > 1 and min(factors) < 0:
                raise UndefinedMetricError("the images are anticorrelated, so a factor of MS-SSIM is negative")
            return math.prod(map(math.pow, factors, self.exponents))

        return score


METRICS = (
    Ssim("ssim", (1,)),
    Ssim("ms_ssim", (0.0448, 0.2856, 0.3001, 0.2363, 0.1333), repeat_edge=True),
    Ssim("ms_ssim_vqmt", (0.0448, 0.2856, 0.3001, 0.2363, 1)),
)
