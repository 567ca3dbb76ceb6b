"""One scale of SSIMULACRA2, in one pass down the picture, eight rows at a time.

A band is turned on its side, so that the recursions run along eight rows at once; down the columns they run on whole
rows. Their order of operations is libjxl's, since the rounding errors are part of the score.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import LANES, Floats, Index, Memory, Vector, unrolled
from metrics.core.compiling.simd_loops import cases, loop
from metrics.core.compiling.simd_math import Variable, constant, cube_root, dot, transposed
from metrics.core.light import halve_row, light_row
from metrics.core.picture import Samples
from metrics.ssimulacra2.tables import BIAS, CONES, RECURSIONS, STABILIZER

# A recursion's input is x[t] + x[t - SPAN], and its output belongs to t - LAG.
SPAN, LAG = 10, 4
RING = 32
"""Rows that are kept of the planes, and of their blurs along the rows."""
SCRATCH_ROWS = 12 * RING + 64
MARGIN = 16
"""Vectors of zeros at each end of a band that lies on its side."""
# How much a plane needs: the blur of y alone, or those of y y and x y too.
_SIGNALS = (1, 3)


def _recur(total: Vector, last: Sequence[Vector], before: Sequence[Vector]) -> tuple[list[Vector], Vector]:
    new = [
        total.fma(p, one.fma(q, -two) if q else -two) for (p, q), one, two in zip(RECURSIONS, last, before, strict=True)
    ]
    return new, new[0] + (new[1] + new[2])


@unrolled
def _to_xyb(
    red: Memory, green: Memory, blue: Memory, mask: Memory, x: Memory, y: Memory, b: Memory, count: Index
) -> None:
    for i in loop(count):
        long, medium, short = (
            cube_root(dot(row, [red[i], green[i], blue[i]], BIAS)) - BIAS ** (1 / 3) for row in CONES
        )
        mean = (long + medium) * 0.5
        x[i], y[i], b[i] = (own * mask[i] for own in ((long - medium).fma(7, 0.42), mean + 0.01, short - mean + 0.55))


@unrolled
def _copy(source: Memory, target: Memory, count: Index) -> None:
    for i in loop(count):
        target[i] = source[i]


@unrolled
def _turn(band: Memory, line: Memory, count: Index) -> None:
    for i in loop(count):
        for column, vector in enumerate(transposed([band[count * row + i] for row in range(LANES)])):
            line[i * LANES + (MARGIN + column)] = vector


@unrolled
def _turn_back(line: Memory, band: Memory, count: Index) -> None:
    for i in loop(count):
        for row, vector in enumerate(transposed([line[i * LANES + (LAG + column)] for column in range(LANES)])):
            band[count * row + i] = vector


@unrolled
def _along(y: Memory, x: Memory, blurred: Memory, length: Index, steps: Index, full: Index) -> None:
    for signals in cases(full, _SIGNALS):
        last, before = ([[Variable(steps) for _ in RECURSIONS] for _ in range(signals)] for _ in range(2))
        for t in loop(steps):
            now, then = t + MARGIN, t + (MARGIN - SPAN)
            totals = [y[now] + y[then]]
            if signals > 1:
                totals += [own[now] * y[now] + own[then] * y[then] for own in (y, x)]
            for signal, total in enumerate(totals):
                previous = [one.get() for one in last[signal]]
                new, blurred[length * signal + t] = _recur(total, previous, [two.get() for two in before[signal]])
                for variable, vector in zip([*last[signal], *before[signal]], [*new, *previous], strict=True):
                    variable.set(vector)


@unrolled
def _down(now: Memory, then: Memory, last: Memory, before: Memory, blurred: Memory, count: Index) -> None:
    """The new states take the place of those `before`."""
    for i in loop(count):
        places = [i * len(RECURSIONS) + k for k in range(len(RECURSIONS))]
        new, blurred[i] = _recur(now[i] + then[i], [last[at] for at in places], [before[at] for at in places])
        for at, vector in zip(places, new, strict=True):
            before[at] = vector


@unrolled
def _compare(
    x: Memory, mx: Memory, xx: Memory, y: Memory, blurred: Memory, mask: Memory, sums: Memory, count: Index, full: Index
) -> None:
    for signals in cases(full, _SIGNALS):
        totals = [Variable(count) for _ in range(6)]
        for i in loop(count):
            mean_x, mean_y = mx[i], blurred[i]
            detail = abs(x[i] - mean_x)
            edges = (abs(y[i] - mean_y) - detail) / (detail + 1) * mask[i]
            found = {1: edges.max(0), 2: (-edges).max(0)}
            if signals > 1:
                variances = (xx[i] - mean_x * mean_x) + (blurred[count + i] - mean_y * mean_y) + STABILIZER
                structure = (blurred[count * 2 + i] - mean_x * mean_y).fma(2, STABILIZER)
                offset = mean_x - mean_y
                found[0] = (constant(i, 1) - (-offset).fma(offset, 1) * structure / variances).max(0) * mask[i]
            for place, value in found.items():
                square = value * value
                totals[place].set(totals[place].get() + value)
                totals[place + 3].set(square.fma(square, totals[place + 3].get()))
        for place, total in enumerate(totals):
            sums[place] = total.get()


@kernel()
def scale_sums(
    samples: Samples,
    table: Floats,
    light: Floats,
    half: Floats,
    height: int,
    width: int,
    reference: Floats,
    places: NDArray[np.int64],
    preparing: bool,
    rows: Floats,
    lines: Floats,
    sums: NDArray[np.float64],
) -> None:
    """The sums of each plane's three maps and of their fourth powers, and the next scale's light in `half`.

    The first scale has `samples`, and the others `light`. `places` says where `reference` has each plane, its blur
    and that of its square, which is -1 where the structure map has no weight. `preparing` fills them instead.
    """
    pitch = rows.shape[1]
    count, length = pitch // LANES, lines.shape[1] // LANES
    rows[:] = 0
    sums[:] = 0
    planes, along = rows[: 3 * RING].reshape(3, RING, pitch), rows[3 * RING : 12 * RING].reshape(3, 3, RING, pitch)
    rest = rows[12 * RING :]
    states, lit, blurred = rest[:54].reshape(2, 3, 3, 3 * pitch), rest[54:60].reshape(2, 3, pitch), rest[60:63]
    mask, row_sums = rest[63], np.empty((6, LANES), np.float32)
    for column in range(width):
        mask[column] = 1
    for top in range(0, height + LAG, LANES):
        for row in range(top, top + LANES):
            at = row % RING
            if row >= height:
                planes[:, at] = 0
                continue
            red, green, blue = lit[row % 2, 0], lit[row % 2, 1], lit[row % 2, 2]
            if len(samples):
                light_row(samples[row], table, red, green, blue)
            else:
                red, green, blue = light[0, row], light[1, row], light[2, row]
            _to_xyb(red, green, blue, mask, planes[0, at], planes[1, at], planes[2, at], count)
            for channel in range(3 if half.size and (row % 2 or row == height - 1) else 0):
                upper = lit[0, channel] if len(samples) else light[channel, row - row % 2]
                halve_row(upper, (red, green, blue)[channel], width, half[channel, row // 2])
        for plane in range(3):
            x, mx, xx = reference[places[plane, 0]], reference[places[plane, 1]], reference[places[plane, 2]]
            full, at = int(places[plane, 2] >= 0), top % RING
            if preparing:
                _copy(planes[plane, at : at + LANES], x[top : top + LANES], pitch)
            _turn(planes[plane, at : at + LANES], lines[0], count)
            if full:
                _turn(x[top : top + LANES], lines[1], count)
            _along(lines[0], lines[1], lines[2:], length, width + LAG, full)
            for signal in range(1 + 2 * full):
                _turn_back(lines[2 + signal], along[plane, signal, at : at + LANES], count)
            for row in range(top, min(top + LANES, height + LAG)):
                for signal in range(1 + 2 * full):
                    now, then = along[plane, signal, row % RING], along[plane, signal, (row - SPAN) % RING]
                    last, before = states[row % 2, plane, signal], states[1 - row % 2, plane, signal]
                    _down(now, then, last, before, blurred[signal], count)
                done = row - LAG
                if done >= 0 and preparing:
                    _copy(blurred[0], mx[done], count)
                    _copy(blurred[1], xx[done], count * full)
                elif done >= 0:
                    _compare(
                        x[done], mx[done], xx[done], planes[plane, done % RING], blurred, mask, row_sums, count, full
                    )
                    for place in range(6):
                        for lane in range(LANES):
                            sums[plane, place, lane] += row_sums[place, lane]
