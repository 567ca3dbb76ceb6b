"""One scale of SSIM against a prepared reference.

The kernels work from the difference d = y - x. With the local mean m, variance v and covariance c,

    1 - cs = v(d) / (2 v(x) + C2 + 2 c(x, d) + v(d))        1 - l = m(d)^2 / (2 m(x)^2 + C1 + 2 m(x) m(d) + m(d)^2)

so three blurs are enough (of d, d^2 and x d), and float32 keeps its relative precision as the scores approach 1.
A gross shift of brightness is taken out of d first, since it would swamp the variance, and is put back into m(d).

A plane is cut into vertical strips, one for each lane, and stored as (row, column of the strip, lane). A
pixel's neighbours along both axes are then whole, aligned vectors, and both passes of the blur slide in registers.
After its own columns a strip repeats the first ones of the next, as far as the window reaches.
With eight lanes a strip is twice as wide as with sixteen, and each half of it has its own sum.
"""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np
from numpy.typing import NDArray

from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import SUMS, WIDE, Floats, Index, Memory, Vector, wide
from metrics.core.picture import Samples

WINDOW = 11
BAND = WINDOW - 1
"""Rows blurred at a time. Two successive bands hold all the windows that start in the first."""
TILE = 8
"""Columns blurred at a time, few enough for a tile of both bands to stay in the first-level cache."""
_VECTORS_A_LINE = 16 // WIDE
_SUMS_A_LANE = SUMS // WIDE
BLURS = 3
BLURRED_TILE = TILE * BLURS * BAND
"""Vectors in one tile of a band, ordered by column, blur and row."""

# A Gaussian of sigma 1.5 whose centre is 1, which saves a product. GAIN is what both passes multiply a mean by.
TAPS = np.exp(-((np.arange(WINDOW) - WINDOW // 2) ** 2) / (2 * 1.5**2)).astype(np.float32).astype(np.float64)
GAIN = float(TAPS.sum() ** 2)


def _blur(load: Callable[[int], Vector], count: int, target: Memory, at: Index, stride: int) -> None:
    """Blur a line into `count` outputs. Output `i` may overwrite input `i`."""
    line = cache(load)
    # Two outputs at a time hide the latency of each other's sums, and are as many as 16 registers hold.
    for first in range(0, count, 2):
        target.fence()
        totals = {i: line(i + WINDOW // 2) for i in (first, first + 1)}
        for tap in range(WINDOW // 2):
            for i in totals:
                totals[i] = (line(i + tap) + line(i + WINDOW - 1 - tap)).fma(TAPS[tap], totals[i])
        for i, total in totals.items():
            target[at + i * stride] = total


@wide
def _subtract(
    samples: Memory, start: Index, strip: Index, shift: Index, x: Memory, x_at: Index, d: Memory, d_at: Index
) -> None:
    for column, y in enumerate(samples.columns(start, strip)):
        d[d_at + column] = y - (x[x_at + column] + shift.broadcast())


@wide
def _copy_from_next_lane(plane: Memory, source: Index, target: Index) -> None:
    plane[target] = plane.unaligned(source * WIDE + 1)


@wide
def _sum_2x2(plane: Memory, upper: Index, lower: Index, half: Memory, at: Index) -> None:
    half[at] = (plane[upper] + plane[upper + 1]) + (plane[lower] + plane[lower + 1])


@wide
def _prefetch(array: Memory, at: Index) -> None:
    for column in range(0, TILE, _VECTORS_A_LINE):
        array.prefetch(at + column)


@wide
def _blur_across(x: Memory, x_at: Index, d: Memory, d_at: Index, blurred: Memory, at: Index) -> None:
    """One row of a tile, for d, d^2 and x d in turn."""
    _blur(lambda i: d[d_at + i], TILE, blurred, at, BLURS * BAND)
    _blur(lambda i: d[d_at + i] * d[d_at + i], TILE, blurred, at + BAND, BLURS * BAND)
    _blur(lambda i: d[d_at + i] * x[x_at + i], TILE, blurred, at + 2 * BAND, BLURS * BAND)


@wide
def _blur_down(blurred: Memory, upper: Index, lower: Index) -> None:
    """One column of one blur, left in the place of the upper band."""
    _blur(lambda i: blurred[upper + i if i < BAND else lower + (i - BAND)], BAND, blurred, upper, 1)


def _add_losses(
    blurred: Memory, at: Index, statistics: Memory, known: Index, sums: Memory, part: Index, shift: Index | None
) -> None:
    """Add 1 - cs for one column of a band, or 1 - l cs if given the `shift` that d lacks."""
    count = 2 if shift is None else 3
    losses = []
    for row in range(BAND):
        total, squares, products = (blurred[at + (blur * BAND + row)] for blur in range(BLURS))
        mean_x, floor = statistics[known + row * count], statistics[known + (row * count + 1)]
        mean = total * (1 / GAIN)
        variance, covariance = (-mean).fma(total, squares), (-mean_x).fma(total, products)
        loss = variance / covariance.fma(2, floor + variance)
        if shift is not None:
            mean += shift.broadcast()
            dimming = mean * mean / mean_x.fma(2, mean).fma(mean, statistics[known + (row * count + 2)])
            loss = (-loss).fma(dimming, loss + dimming)
        losses.append(loss)
    sums.accumulate(reduce(Vector.__add__, losses), part)


@wide
def _add_structure_losses(
    blurred: Memory, at: Index, statistics: Memory, known: Index, sums: Memory, part: Index
) -> None:
    _add_losses(blurred, at, statistics, known, sums, part, None)


@wide
def _add_ssim_losses(
    blurred: Memory, at: Index, statistics: Memory, known: Index, sums: Memory, part: Index, shift: Index
) -> None:
    _add_losses(blurred, at, statistics, known, sums, part, shift)


@kernel()
def reference_statistics(
    x: Floats, height: int, width: int, c1: float, c2: float, statistics: Floats, scratch: NDArray[np.float64]
) -> None:
    """Fill (band, column, row, statistic, lane) with m(x), GAIN (2 v(x) + C2) and, if there is room, 2 m(x)^2 + C1.

    `x` has flat rows. Windows that leave the picture get infinite denominators, and so add nothing to the sums.
    """
    bands, strip, _, count, _ = statistics.shape
    down, down_squares, means, squares = scratch[0], scratch[1], scratch[2], scratch[3]
    for row in range(bands * BAND):
        for i in range(x.shape[1]):
            total = total_squares = 0.0
            for tap in range(WINDOW):
                value = np.float64(x[row + tap, i])
                total += TAPS[tap] * value
                total_squares += TAPS[tap] * value * value
            down[i], down_squares[i] = total, total_squares
        for i in range(strip * WIDE):
            total = total_squares = 0.0
            for tap in range(WINDOW):
                total += TAPS[tap] * down[i + tap * WIDE]
                total_squares += TAPS[tap] * down_squares[i + tap * WIDE]
            means[i], squares[i] = total / GAIN, total_squares / GAIN
        for column in range(strip):
            target = statistics[row // BAND, column, row % BAND]
            for lane in range(WIDE):
                mean, square = means[column * WIDE + lane], squares[column * WIDE + lane]
                outside = 0.0 if row + WINDOW <= height and lane * strip + column + WINDOW <= width else np.inf
                target[0, lane] = mean
                target[1, lane] = GAIN * (2 * (square - mean * mean) + c2) + outside
                if count == 3:
                    target[2, lane] = 2 * mean * mean + c1 + outside


@kernel()
def gross_shift(reference: Samples, distorted: Samples, peak: int) -> int:
    """The mean of y - x at a few places, to the nearest eighth of the range: 0 for ordinary coding errors."""
    places, step, total = 61, max(peak // 8, 1), np.int64(0)
    for place in range(places):
        i = (2 * place + 1) * reference.size // (2 * places)
        total += np.int64(distorted[i]) - np.int64(reference[i])
    return step * int(np.rint(total / (places * step)))


@kernel()
def scale_loss(
    samples: Samples,
    shift: int,
    height: int,
    width: int,
    x: Floats,
    statistics: Floats,
    d: Floats,
    half: Floats,
    blurred: Floats,
    sums: NDArray[np.float64],
) -> float:
    """The sum over all windows of 1 - cs, or of 1 - l cs if `statistics` holds the luminance term.

    At the first scale `d` holds one band, which is filled from the flat `samples`. Later scales have no samples,
    and find `d` as the scale before left it in `half`: the sums of 2x2 blocks, with an odd edge repeated.
    """
    bands, strip, _, count, _ = statistics.shape
    pitch, half_pitch = x.shape[1], half.shape[1]
    tiles = (strip + TILE - 1) // TILE
    for place in range(SUMS):
        sums[place] = 0
    for band in range(bands + 1):
        top = band * BAND
        d_top = 0 if samples.size else top
        rows = min(BAND, height - top)
        for row in range(rows):
            x_at, d_at = (top + row) * pitch, (d_top + row) * pitch
            if samples.size:
                for column in range(0, strip, TILE):
                    _subtract(samples, (top + row) * width + column, strip, shift, x, x_at + column, d, d_at + column)
            if width % 2 and half.size:
                edge = d[d_top + row, (width - 1) % strip, (width - 1) // strip]
                d[d_top + row, width % strip, width // strip] = edge
            for column in range(BAND):
                _copy_from_next_lane(d, d_at + column, d_at + strip + column)
        for row in range(0, rows if half.size else 0, 2):
            upper, lower = (d_top + row) * pitch, (d_top + min(row + 1, rows - 1)) * pitch
            for column in range(strip // 2):
                _sum_2x2(d, upper + 2 * column, lower + 2 * column, half, (top + row) // 2 * half_pitch + column)
        for tile in range(tiles):
            left = tile * TILE
            lower, upper = (2 * tile + band % 2) * BLURRED_TILE, (2 * tile + 1 - band % 2) * BLURRED_TILE
            for row in range(rows):
                # The planes outgrow the second-level cache, so the next band is fetched during the arithmetic.
                ahead = (top + BAND) * pitch + (tile * BAND + row) * (TILE + 1)
                _prefetch(x, ahead)
                if not samples.size:
                    _prefetch(d, ahead)
                _blur_across(x, (top + row) * pitch + left, d, (d_top + row) * pitch + left, blurred, lower + row)
            columns = min(TILE, strip - left) if band else 0
            known = ((band - 1) * strip + left) * BAND * count
            for line in range(columns * BLURS):
                _prefetch(statistics, known + line * TILE)
                _blur_down(blurred, upper + line * BAND, lower + line * BAND)
            for column in range(columns):
                at, part = upper + column * BLURS * BAND, int(left + column >= strip // _SUMS_A_LANE)
                if count == 3:
                    _add_ssim_losses(blurred, at, statistics, known + column * BAND * count, sums, part, shift)
                else:
                    _add_structure_losses(blurred, at, statistics, known + column * BAND * count, sums, part)
    total = 0.0
    for lane in range(WIDE):
        for part in range(_SUMS_A_LANE):
            total += sums[part * WIDE + lane]
    return total
