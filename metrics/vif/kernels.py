"""The filters and the channel model of both forms of VIF.

The pyramids are linear, so the kernels work from that of the difference d = y - x. With variance v and covariance c,

    gain = 1 + c(x, d) / v(x)        noise = v(d) - c(x, d)^2 / v(x)

so three window sums are enough (of d, d^2 and x d), and float32 keeps its precision as the images approach each other.

Planes are flat, with `pitch` vectors to a row. Whole vectors are read and written, so rows need room after their end.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import LANES, Floats, Index, Memory, Vector, unrolled
from metrics.core.compiling.simd_loops import cases, decimate, loop, minimum, sum_of_logs
from metrics.core.picture import Samples
from metrics.vif import tables

Doubles = NDArray[np.float64]


class Filter(NamedTuple):
    taps: tables.Taps
    step: int


class Window(NamedTuple):
    """A separable window, taken at every `step`th position."""

    taps: tables.Taps
    step: int
    noise: float
    """The variance of the eye's own noise."""
    eigenvalues: int


FILTERS = {
    "lo0": Filter(tables.LO0, 1),
    "band0": Filter(tables.BAND0, 1),
    "band3": Filter(tables.BAND3, 1),
    "lo": Filter(tables.LO, 2),
    **{f"gaussian{taps.size}": Filter(np.outer(taps, taps), 2) for taps in tables.GAUSSIANS[1:]},
}
WINDOWS = {
    **{f"box{side}": Window(np.ones(side), tables.BLOCK, tables.VIF_NOISE, tables.BLOCK**2) for side in tables.SIDES},
    # Rounded here, so that the reference's float64 sums use the very same taps.
    **{
        f"gaussian{taps.size}": Window(taps.astype(np.float32).astype(np.float64), 1, tables.VIFP_NOISE, 1)
        for taps in tables.GAUSSIANS
    },
}
MOMENTS = 3
LINES = 5
"""Rows of scratch: one for each moment, or for each column of the left half of the widest filter."""
REACH_VECTORS = 3
"""How far the widest window reaches past its first vector, from any lane of it."""


def _folded(load: Callable[[int], Vector], taps: tables.Taps) -> dict[int, Vector]:
    """Line `i` with its mirror image, for filters that are even or odd along their first axis. Zero lines drop out.

    A flat area thus gives a band of exactly 0.
    """
    last = len(taps) - 1
    join = Vector.__add__ if np.array_equal(taps, taps[::-1]) else Vector.__sub__
    lines = (line for line in range(last // 2 + 1) if taps[line].any())
    return {line: load(line) if 2 * line == last else join(load(line), load(last - line)) for line in lines}


def _filter_down(source: Memory, at: Index, pitch: Index, taps: tables.Taps, lines: Memory, to: Index) -> None:
    """Each column of the filter's left half gives one of `lines`."""
    (first, vector), *others = _folded(lambda row: source[at + pitch * row], taps).items()
    for column in range(len(taps) // 2 + 1):
        total = vector * taps[first, column]
        for row, other in others:
            total = other.fma(taps[row, column], total)
        lines[to + pitch * column] = total


def _filter_across(lines: Memory, at: Index, pitch: Index, taps: tables.Taps) -> Vector:
    last = len(taps) - 1
    terms = _folded(lambda column: lines.unaligned(at + pitch * min(column, last - column) + column), taps.T)
    return reduce(Vector.__add__, terms.values())


@unrolled
def _correlate(
    number: Index,
    source: Memory,
    left: Index,
    pitch: Index,
    target: Memory,
    target_pitch: Index,
    rows: Index,
    vectors: Index,
    lines: Memory,
) -> None:
    for taps, step in cases(number, list(FILTERS.values())):
        for row in loop(rows):
            for vector in loop(vectors * step + REACH_VECTORS):
                _filter_down(source, row * pitch * step + vector, pitch, taps, lines, vector)
            for vector in loop(vectors):
                starts = [(vector * step + part) * LANES + left for part in range(step)]
                parts = [_filter_across(lines, start, pitch * LANES, taps) for start in starts]
                target[row * target_pitch + vector] = decimate(parts)


@kernel()
def correlate(
    number: int,
    source: Floats,
    left: int,
    pitch: int,
    target: Floats,
    target_pitch: int,
    rows: int,
    vectors: int,
    lines: Floats,
) -> None:
    """Apply one of `FILTERS`, whose top left tap is first at `source[left]`. `lines` is scratch, of `LINES` rows."""
    _correlate(number, source, left, pitch, target, target_pitch, rows, vectors, lines)


def _window_sums(load: Callable[[int], list[Vector]], taps: tables.Taps) -> list[Vector]:
    middle = taps.size // 2
    totals = [vector * taps[middle] for vector in load(middle)]
    for tap in range(middle):
        pairs = zip(load(tap), load(taps.size - 1 - tap), totals, strict=True)
        totals = [(before + after).fma(taps[tap], total) for before, after, total in pairs]
    return totals


def _products(x: Memory, d: Memory, at: Index, pitch: Index, row: int) -> list[Vector]:
    error = d[at + pitch * row]
    return [error, error * error, error * x[at + pitch * row]]


def _column_sums(columns: Memory, at: Index, pitch: Index, column: int) -> list[Vector]:
    return [columns.unaligned(at + pitch * moment + column) for moment in range(MOMENTS)]


def _signal_to_noise(sums: list[Vector], mean_x: Vector, inverse: Vector, window: Window) -> Vector:
    """gain^2 / (noise + the eye's noise). `inverse` is 1 / v(x)."""
    mean, square, product = (total * float(window.taps.sum() ** -2) for total in sums)
    variance, covariance = (-mean).fma(mean, square), (-mean).fma(mean_x, product)
    slope = covariance * inverse
    gain = (slope + 1).max(0)
    # gain^2 is at most v(y) / v(x). Where x is nearly flat, rounding could take it far beyond.
    limit = covariance.fma(2, variance).fma(inverse, 1).max(0)
    return minimum(gain * gain, limit) / ((-slope).fma(covariance, variance).max(0) + window.noise)


@unrolled
def _add_information(
    number: Index,
    x: Memory,
    d: Memory,
    left: Index,
    pitch: Index,
    rows: Index,
    vectors: Index,
    model: Memory,
    eigenvalues: Memory,
    lines: Memory,
    sums: Memory,
) -> None:
    for window in cases(number, list(WINDOWS.values())):
        # Four short loops, each in the place of the one before, since the CPU overlaps only the turns of a short one.
        for row in loop(rows):
            for vector in loop(vectors * window.step + REACH_VECTORS):
                down = partial(_products, x, d, row * pitch * window.step + vector, pitch)
                for moment, total in enumerate(_window_sums(down, window.taps)):
                    lines[pitch * moment + vector] = total
            for vector in loop(vectors):
                starts = [(vector * window.step + part) * LANES + left for part in range(window.step)]
                parts = [_window_sums(partial(_column_sums, lines, at, pitch * LANES), window.taps) for at in starts]
                for moment, totals in enumerate(zip(*parts, strict=True)):
                    lines[pitch * moment + vector] = decimate(totals)
            for vector in loop(vectors):
                mean_x, inverse, strength = (model[(row * 3 + item) * vectors + vector] for item in range(3))
                moments = [lines[pitch * moment + vector] for moment in range(MOMENTS)]
                lines[vector] = _signal_to_noise(moments, mean_x, inverse, window) * strength
            for vector in loop(vectors):
                ratio = lines[vector]
                sums.accumulate(sum_of_logs([ratio * eigenvalues[j] for j in range(window.eigenvalues)]))


@kernel()
def information(
    number: int,
    x: Floats,
    d: Floats,
    left: int,
    pitch: int,
    model: Floats,
    eigenvalues: Floats,
    lines: Floats,
    sums: Doubles,
) -> None:
    """Add ln(1 + gain^2 strength eigenvalue / (noise + the eye's noise)) to the lanes of `sums`, for one of `WINDOWS`.

    The first window starts at `x[left]` and `d[left]`. `model` is (row, item, vector, lane), and its items are the
    reference's mean, 1 / v(x) and strength. `lines` is scratch, of `LINES` rows.
    """
    rows, _, vectors, _ = model.shape
    _add_information(number, x, d, left, pitch, rows, vectors, model, eigenvalues, lines, sums)


@kernel()
def subtract(y: Samples, x: Samples, shift: int, width: int, scale: float, d: Floats, pitch: int) -> None:
    """d = (y - x - shift) scale, from flat samples."""
    for row in range(x.size // width):
        for column in range(width):
            at = np.uint64(row * width + column)
            difference = np.int32(np.int32(y[at]) - np.int32(x[at]) - np.int32(shift))
            d[np.uint64(row * pitch * LANES + column)] = np.float32(difference) * np.float32(scale)


@kernel()
def window_moments(x: Floats, pitch: int, taps: Doubles, step: int, moments: Doubles, scratch: Doubles) -> None:
    """Fill (moment, row, column) with the window sums of x and x^2, in float64."""
    reach = (moments.shape[2] - 1) * step + 1
    down, down_squares, across, across_squares = scratch[0], scratch[1], scratch[2], scratch[3]
    for row in range(moments.shape[1]):
        for i in range(reach + taps.size - 1):
            down[i] = down_squares[i] = across[i] = across_squares[i] = 0.0
        for tap in range(taps.size):
            weight = taps[tap]
            for i in range(reach + taps.size - 1):
                value = np.float64(x[np.uint64((row * step + tap) * pitch * LANES + i)])
                down[i] += weight * value
                down_squares[i] += weight * value * value
        for tap in range(taps.size):
            weight = taps[tap]
            for i in range(reach):
                across[i] += weight * down[np.uint64(i + tap)]
                across_squares[i] += weight * down_squares[np.uint64(i + tap)]
        for column in range(moments.shape[2]):
            moments[0, row, column], moments[1, row, column] = across[column * step], across_squares[column * step]
