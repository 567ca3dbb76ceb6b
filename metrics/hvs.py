"""PSNR-HVS and PSNR-HVS-M."""

from collections.abc import Callable

from metrics.base import Metric, decibels, require_side
from metrics.picture import Picture, Samples
from metrics.twins import hvs_error


class PsnrHvs(Metric):
    unit = "dB"

    def __init__(self, name: str, *, masked: bool) -> None:
        self.name = name
        self.masked = masked

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_side(reference, self.name, 8)
        return lambda distorted: decibels(hvs_error(reference.samples, distorted, self.masked), reference.peak)


METRICS = (PsnrHvs("psnr_hvs", masked=False), PsnrHvs("psnr_hvs_m", masked=True))
