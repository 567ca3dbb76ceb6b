"""One scale of SSIM, from the difference d = y - x as in `metrics.ssim.kernels`.

Each pass of the blur works on deviations from its middle tap, and the two are joined by the law of total variance. No
large squares cancel, so float32 is enough at any depth and under any shift of brightness.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.device.jit import (
    MOST_THREADS,
    Int,
    Kernel,
    Planes,
    Shared,
    barrier,
    cuda,
    device,
    locate,
    my_columns,
    my_jobs,
    my_rows,
    store_sums,
    tiles_in,
)
from metrics.core.device.runtime import Array, main_queue
from metrics.core.device.stacks import OnDevice, look_up
from metrics.core.picture import Picture
from metrics.ssim.kernels import TAPS, WINDOW
from metrics.ssim.metric import EXPONENTS
from metrics.ssim.rgb import combined

_WEIGHTS = (TAPS / TAPS.sum()).astype(np.float32)
_APRON, _MIDDLE = WINDOW - 1, WINDOW // 2
# In windows. With its apron a tile has 32 rows, four for each thread.
_TILE = (22, 32)
_PIXELS = (2, _TILE[0] + _APRON, _TILE[1] + _APRON)
_MOMENTS = (4, _TILE[0] + _APRON, _TILE[1])
_HALVED_TILE = (16, 64)
_D, _X, _VARIANCE, _COVARIANCE = range(4)

Moments = tuple[np.float32, np.float32, np.float32, np.float32]


@device
def _moments(tile: Shared, row: int, column: int, down: int, across: int) -> Moments:
    """m(d), m(x), v(d) and c(x, d) along one line of taps."""
    middle_d = tile[_D, row + down * _MIDDLE, column + across * _MIDDLE]
    middle_x = tile[_X, row + down * _MIDDLE, column + across * _MIDDLE]
    mean_d = mean_x = squares = products = np.float32(0)
    for tap in range(WINDOW):
        d = tile[_D, row + down * tap, column + across * tap] - middle_d
        x = tile[_X, row + down * tap, column + across * tap] - middle_x
        weighted = _WEIGHTS[tap] * d
        mean_d += weighted
        mean_x += _WEIGHTS[tap] * x
        squares += weighted * d
        products += weighted * x
    return middle_d + mean_d, middle_x + mean_x, squares - mean_d * mean_d, products - mean_d * mean_x


@Kernel
def scale_losses(reference: Planes, planes: Planes, variances: Planes, peak: Int, recording: Int, sums: Planes) -> None:
    """Each tile's sums of 1 - cs and of 1 - l cs. When `recording`, `variances` is filled with v(x), and not read."""
    pixels = cuda.shared.array(_PIXELS, np.float32)
    lines = cuda.shared.array(_MOMENTS, np.float32)
    room = cuda.shared.array((2, MOST_THREADS), np.float32)
    _, height, width = variances.shape
    c1 = np.float32(0.01**2) * np.float32(peak) * np.float32(peak)
    c2, two = np.float32(9) * c1, np.float32(2)
    for job in my_jobs(planes.shape[0], height, width, _TILE):
        plane, number, top, left = locate(job, height, width, _TILE)
        rows, columns = min(_TILE[0], height - top), min(_TILE[1], width - left)
        for row in my_rows(rows + _APRON):
            for column in my_columns(columns + _APRON):
                x = reference[0, top + row, left + column]
                pixels[_X, row, column] = x
                pixels[_D, row, column] = x if recording else planes[plane, top + row, left + column] - x
        barrier()
        for row in my_rows(rows + _APRON):
            for column in my_columns(columns):
                mean_d, mean_x, variance, covariance = _moments(pixels, row, column, 0, 1)
                lines[_D, row, column], lines[_X, row, column] = mean_d, mean_x
                lines[_VARIANCE, row, column], lines[_COVARIANCE, row, column] = variance, covariance
        barrier()
        structure = whole = np.float32(0)
        for row in my_rows(rows):
            for column in my_columns(columns):
                mean_d, mean_x, variance, covariance = _moments(lines, row, column, 1, 0)
                for tap in range(WINDOW):
                    variance += _WEIGHTS[tap] * lines[_VARIANCE, row + tap, column]
                    covariance += _WEIGHTS[tap] * lines[_COVARIANCE, row + tap, column]
                if recording:
                    variances[0, top + row, left + column] = variance
                else:
                    loss = variance / (two * (variances[0, top + row, left + column] + covariance) + variance + c2)
                    dimming = mean_d * mean_d / (two * mean_x * (mean_x + mean_d) + mean_d * mean_d + c1)
                    structure += loss
                    whole += loss + dimming - loss * dimming
        store_sums(structure, whole, room, sums, plane, number)


@Kernel
def sum_2x2(planes: Planes, halves: Planes, zero_led: Int) -> None:
    """Four times the next scale, which is exact.

    An odd side gets a line of zeros in front if `zero_led`. Or else its edge is repeated, if `halves` has room for it.
    """
    count, height, width = halves.shape
    _, rows, columns = planes.shape
    for job in my_jobs(count, height, width, _HALVED_TILE):
        plane, _, top, left = locate(job, height, width, _HALVED_TILE)
        for row in my_rows(min(_HALVED_TILE[0], height - top)):
            for column in my_columns(min(_HALVED_TILE[1], width - left)):
                total = np.float32(0)
                for corner in range(4):
                    y = min(2 * (top + row) + (corner >> 1) - (rows & zero_led), rows - 1)
                    x = min(2 * (left + column) + (corner & 1) - (columns & zero_led), columns - 1)
                    if min(y, x) >= 0:
                        total += planes[plane, y, x]
                halves[plane, top + row, left + column] = total


Shape = tuple[int, ...]
Descent = tuple[Shape, ...]
"""The shapes that lead to a scale from the picture's. Metrics share the scales whose descents are equal."""


def descents(shape: Shape, count: int, repeat_edge: bool) -> list[Descent]:
    found: list[Descent] = [(shape,)]
    while len(found) < count:
        found.append((*found[-1], tuple((side + repeat_edge) // 2 for side in found[-1][-1])))
    return found


class Scales:
    """The reference's plane and variances at each of some scales, which are listed after those that lead to them."""

    def __init__(self, luma: Array, peak: int, scales: list[Descent], *, zero_led: bool = False) -> None:
        self._peak, self._scales, self._zero_led = peak, list(dict.fromkeys(scales)), zero_led
        self._planes = self._pyramid(luma)
        self._variances = {
            scale: main_queue().empty((1, *(side - _APRON for side in scale[-1])), np.float32) for scale in self._scales
        }
        self._launch(self._planes, recording=True)

    def losses(self, lumas: Array) -> dict[Descent, Array]:
        """For each scale, the sums of each tile of each plane."""
        return self._launch(self._pyramid(lumas), recording=False)

    @staticmethod
    def windows(scale: Descent) -> int:
        height, width = scale[-1]
        return (height - _APRON) * (width - _APRON)

    def _pyramid(self, lumas: Array) -> dict[Descent, Array]:
        queue = main_queue()
        planes: dict[Descent, Array] = {}
        for scale in self._scales:
            if len(scale) == 1:
                planes[scale] = lumas
            else:
                planes[scale] = queue.empty((lumas.shape[0], *scale[-1]), np.float32)
                queue.launch(sum_2x2, planes[scale[:-1]], planes[scale], int(self._zero_led))
        return planes

    def _launch(self, pyramid: dict[Descent, Array], *, recording: bool) -> dict[Descent, Array]:
        queue, sums = main_queue(), {}
        for scale, planes in pyramid.items():
            variances, peak = self._variances[scale], self._peak * 4 ** (len(scale) - 1)
            _, height, width = variances.shape
            sums[scale] = queue.empty((planes.shape[0], 2, tiles_in(height, width, _TILE)), np.float32)
            queue.launch(scale_losses, self._planes[scale], planes, variances, peak, int(recording), sums[scale])
        return sums


class PreparedRgb(OnDevice):
    """`ms_ssim_rgb`."""

    def __init__(self, reference: Picture, samples: Array, exponents: Sequence[float] = EXPONENTS) -> None:
        self._exponents, self._descents = exponents, descents((reference.height, reference.width), len(exponents), True)
        self._table = main_queue().upload(np.arange(reference.peak + 1, dtype=np.float32))
        planes = (self._plane(samples, 0, channel) for channel in range(reference.channels))
        self._channels = [Scales(plane, reference.peak, self._descents, zero_led=True) for plane in planes]

    def _plane(self, pictures: Array, index: int, channel: int) -> Array:
        plane = main_queue().empty((1, *pictures.shape[1:3]), np.float32)
        main_queue().launch(look_up, pictures, index, self._table, channel, 1, plane)
        return plane

    def launch(self, pictures: Array, index: int) -> list[Array]:
        losses = (own.losses(self._plane(pictures, index, channel)) for channel, own in enumerate(self._channels))
        return [sums for own in losses for sums in own.values()]

    def value(self, name: str, sums: Sequence[NDArray[Any]]) -> float:
        totals, last = (own[0].sum(axis=1, dtype=np.float64) for own in sums), self._descents[-1]
        factors = (
            [1 - next(totals)[int(one == last)] / Scales.windows(one) for one in self._descents] for _ in self._channels
        )
        return fmean(combined(own, self._exponents) for own in factors)
