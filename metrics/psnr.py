"""Peak signal-to-noise ratio."""

from collections.abc import Callable

from metrics.base import Metric, decibels
from metrics.picture import Picture, Samples
from metrics.twins import squared_error


class Psnr(Metric):
    name = "psnr"
    unit = "dB"
    cost = 2e-3

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        return lambda distorted: decibels(squared_error(reference.samples, distorted) / distorted.size, reference.peak)


METRICS = (Psnr(),)
