"""SSIM (Wang, Bovik, Sheikh and Simoncelli 2004) and multi-scale SSIM (Wang, Simoncelli and Bovik 2003)."""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator
from itertools import pairwise
from weakref import WeakValueDictionary

import numpy as np

from metrics.core.base import Metric, UndefinedMetricError, require_side
from metrics.core.compiling.simd import SUMS, WIDE, Floats, round_up, wide_zeros, with_slack
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.ssim.kernels import BAND, BLURRED_TILE, TILE, WINDOW, gross_shift, reference_statistics, scale_loss


def _strip(width: int, multiple: int) -> int:
    """The columns of a lane, where those of each sum are a `multiple`."""
    return round_up(width, SUMS * multiple) // WIDE


def _sum_2x2(plane: Floats, repeat_edge: bool) -> Floats:
    """Four times the next scale. Sums stay exact in float32 down to the fifth scale of 16-bit samples."""
    if repeat_edge:
        plane = np.pad(plane, ((0, plane.shape[0] % 2), (0, plane.shape[1] % 2)), mode="edge")
    rows = plane[:-1:2] + plane[1::2]
    return rows[:, :-1:2] + rows[:, 1::2]


def _lay_out(plane: Floats, strip: int, target: Floats) -> None:
    for lane in range(WIDE):
        part = plane[:, lane * strip : lane * strip + target.shape[1]]
        target[: len(plane), : part.shape[1], lane] = part


class _Scale:
    """The reference's side of one scale, laid out in strips of `strip` columns. It is never changed."""

    def __init__(self, plane: Floats, peak: int, strip: int, luminance: bool) -> None:
        self.height, self.width = height, width = plane.shape
        self.windows = (height - WINDOW + 1) * (width - WINDOW + 1)
        rows, pitch = round_up(height, BAND), round_up(strip, TILE) + BAND
        self.x = wide_zeros(rows, pitch)
        _lay_out(plane, strip, self.x)
        self.statistics = wide_zeros(rows // BAND - 1, strip, BAND, 3 if luminance else 2)
        c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
        scratch = np.empty((4, pitch * WIDE))
        reference_statistics(self.x.reshape(rows, -1), height, width, c1, c2, self.statistics, scratch)


_scales_in_use: WeakValueDictionary[Hashable, _Scale] = WeakValueDictionary()


def _scales(reference: Picture, count: int, repeat_edge: bool, strip: int) -> Iterator[_Scale]:
    """A scale takes 12 bytes or more a pixel, so the two variants of MS-SSIM share those that they have in common."""
    plane = reference.samples.astype(np.float32)
    for level in range(count):
        if level:
            plane = _sum_2x2(plane, repeat_edge)
        settings = reference.peak * 4**level, strip >> level, level == count - 1
        key = hashlib.sha256(plane.data).digest(), plane.shape, settings
        yield _scales_in_use.get(key) or _scales_in_use.setdefault(key, _Scale(plane, *settings))


def prepare_factors(reference: Picture, count: int, repeat_edge: bool) -> Callable[[Samples], list[float]]:
    """A function for the mean contrast-structure factor at each of `count` scales but the last, then the SSIM there."""
    strip = _strip(reference.width, max(TILE, 1 << (count - 1)))
    scales = list(_scales(reference, count, repeat_edge, strip))
    # The half of an odd last row is written even where it is dropped.
    halves = [wide_zeros(scale.height + 1, scale.x.shape[1]) for scale in scales[1:]]
    differences = [wide_zeros(BAND, scales[0].x.shape[1]), *halves, wide_zeros(0, 0)]
    blurred, sums = wide_zeros(2 * strip // TILE, BLURRED_TILE), np.zeros(SUMS)
    flatten = with_slack(reference.samples, strip * WIDE - reference.width)
    flat, no_samples = reference.samples.ravel(), np.empty(0, reference.samples.dtype)

    def factors(distorted: Samples) -> list[float]:
        samples, found = flatten(distorted), []
        shift = gross_shift(flat, samples, reference.peak)
        for scale, (d, half) in zip(scales, pairwise(differences), strict=True):
            loss = scale_loss(
                samples, shift, scale.height, scale.width, scale.x, scale.statistics, d, half, blurred, sums
            )
            found.append(1 - loss / scale.windows)
            samples, shift = no_samples, 4 * shift
        return found

    return factors


def _sum_after_zeros(plane: Floats) -> Floats:
    return _sum_2x2(np.pad(plane, ((plane.shape[0] % 2, 0), (plane.shape[1] % 2, 0))), repeat_edge=False)


def prepare_zero_led_factors(reference: Picture, count: int) -> Callable[[Samples], list[float]]:
    """`prepare_factors` as pytorch-msssim halves: an odd side gets a line of zeros in front."""
    if not (reference.width | reference.height) % (1 << (count - 1)):
        return prepare_factors(reference, count, repeat_edge=False)
    plane, levels = reference.samples.astype(np.float32), []
    for level in range(count):
        strip = _strip(plane.shape[1], TILE)
        scale = _Scale(plane, reference.peak * 4**level, strip, level == count - 1)
        levels.append((scale, strip, wide_zeros(scale.height + 1, scale.x.shape[1])))
        plane = _sum_after_zeros(plane)
    room = wide_zeros(0, 0), wide_zeros(2 * levels[0][1] // TILE, BLURRED_TILE), np.zeros(SUMS)
    no_samples = np.empty(0, reference.samples.dtype)

    def factors(distorted: Samples) -> list[float]:
        difference, found = np.subtract(distorted, reference.samples, dtype=np.float32), []
        for scale, strip, d in levels:
            _lay_out(difference, strip, d)
            loss = scale_loss(no_samples, 0, scale.height, scale.width, scale.x, scale.statistics, d, *room)
            found.append(1 - loss / scale.windows)
            difference = _sum_after_zeros(difference)
        return found

    return factors


class Ssim(Metric):
    """The product of each scale's factor, raised to its exponent (Eq. 7 of the 2003 paper). One scale is plain SSIM."""

    declared = Version(1, first="3c42848b6e1c8052")
    decibel_form = True

    def __init__(self, name: str, exponents: tuple[float, ...], *, repeat_edge: bool = False) -> None:
        self.name = name
        self.exponents = exponents
        self.repeat_edge = repeat_edge
        self.cost = 2e-3 if len(exponents) == 1 else 2.5e-3

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        count = len(self.exponents)
        require_side(reference, self.name, WINDOW << (count - 1))
        factors = prepare_factors(reference, count, self.repeat_edge)
        return lambda distorted: self.combine(factors(distorted))

    def combine(self, factors: list[float]) -> float:
        """The score, from the factor of each scale."""
        for scale, (factor, exponent) in (
            enumerate(zip(factors, self.exponents, strict=True), 1) if min(factors) < 0 else ()
        ):
            if factor < 0 and exponent != 1:
                raise UndefinedMetricError(
                    f"the images are anticorrelated: {self.name} needs a root of a negative factor at scale {scale}"
                )
        return math.prod(map(math.pow, factors, self.exponents))


EXPONENTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)

METRICS = (
    Ssim("ssim", (1,)),
    Ssim("ms_ssim", EXPONENTS, repeat_edge=True),
    Ssim("ms_ssim_vqmt", (*EXPONENTS[:-1], 1)),
)
