"""MS-SSIM as learned compression reports it: pytorch-msssim's, of R, G and B, and then their mean."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean

import numpy as np

from metrics.core.base import Metric, require_side
from metrics.core.light import as_channels
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.ssim.metric import EXPONENTS, prepare_zero_led_factors

LEAST_SIDE = 161


def _channels(samples: Samples) -> Samples:
    return np.ascontiguousarray(np.moveaxis(as_channels(samples), 2, 0))


def combined(factors: list[float], exponents: Sequence[float] = EXPONENTS) -> float:
    return math.prod(math.pow(max(factor, 0), exponent) for factor, exponent in zip(factors, exponents, strict=True))


class MsSsimRgb(Metric):
    declared = Version(1)
    name = "ms_ssim_rgb"
    decibel_form = color = asks_for_color = True
    cost = 10e-3

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_side(reference, self.name, LEAST_SIDE)
        channels = (Picture(own, reference.peak) for own in _channels(reference.samples))
        prepared = [prepare_zero_led_factors(channel, len(EXPONENTS)) for channel in channels]
        return lambda distorted: fmean(
            combined(factors(own)) for factors, own in zip(prepared, _channels(distorted), strict=True)
        )


METRICS = (MsSsimRgb(),)
