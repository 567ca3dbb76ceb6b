"""The steps of Butteraugli, on whole planes of float32.

A picture's planes are one array, with a border of zeros that every step keeps: a step's results are multiplied by a
mask of the picture's columns. A plane is used again once its content has served.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from metrics.butteraugli import tables
from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import LANES, Floats, Index, Memory, Vector, unrolled
from metrics.core.compiling.simd_loops import cases, loop, minimum
from metrics.core.compiling.simd_math import constant, dot, logarithm, signed_like
from metrics.core.light import halve_row, light_row
from metrics.core.picture import Samples

BORDER = 16
ROWS_AT_ONCE = 4
PLANES = (
    "red", "green", "blue", "uf_x", "uf_y", "error", "lf_x", "lf_y", "lf_b", "mf_x", "mf_y", "mf_b", "hf_x", "hf_y",
    "activity",
)  # fmt: skip
AC_WEIGHT, DC_WEIGHT = "red", "green"
"""Where the reference keeps its masks."""
# What is left of X, Y and B as the lower bands are taken away.
_REST, _LOW = ("uf_x", "uf_y", "error"), ("lf_x", "lf_y", "lf_b")

Read = Callable[[str], Vector]
"""A plane's vector, by the plane's name."""


def _clipped(v: Vector, w: float) -> Vector:
    return minimum(v.max(-w), constant(v, w))


def _limit(v: Vector, w: float) -> Vector:
    return (v - _clipped(v, w)).fma(tables.LIMIT_SLOPE, _clipped(v, w))


def adapt(own: Read, _: Read) -> dict[str, Vector]:
    """The blurred light is in the low planes."""
    cones, (a, b, c) = [], tables.GAMMA
    for row, bias in zip(tables.CONES, tables.CONE_BIASES, strict=True):
        q, p = (dot([tables.LUMINANCE * w for w in row], list(map(own, names)), bias) for names in (PLANES[:3], _LOW))
        cones.append((q * (logarithm(p + b).fma(a, c) / p).max(1e-4)).max(bias))
    return dict(zip(_REST, (cones[0] - cones[1], cones[0] + cones[1], cones[2]), strict=True))


def take_low(own: Read, _: Read) -> dict[str, Vector]:
    x, y, b = map(own, _LOW)
    scaled = (low * gain for low, gain in zip((x, y, y.fma(-tables.BLUE_FROM_Y, b)), tables.LOW_GAINS, strict=True))
    return {rest: own(rest) - own(low) for rest, low in zip(_REST, _LOW, strict=True)} | dict(
        zip(_LOW, scaled, strict=True)
    )


def take_middle(own: Read, _: Read) -> dict[str, Vector]:
    x, y = own("mf_x"), own("mf_y")
    top_x, top_y = own("uf_x") - x, own("uf_y") - y
    kept = constant(x, 46 * (1 - tables.SUPPRESSED)) / top_y.fma(top_y, 46) + tables.SUPPRESSED
    return {"uf_x": top_x * kept, "uf_y": top_y, "mf_x": x - _clipped(x, 0.29), "mf_y": y + _clipped(y, 0.1)}


def take_high(own: Read, _: Read) -> dict[str, Vector]:
    """What is to be blurred into the activity goes to `error`."""
    x, y = own("hf_x"), _limit(own("hf_y"), tables.HIGH_LIMIT)
    top = own("uf_x") - x
    found = {
        "hf_x": x - _clipped(x, 1.5),
        "uf_x": top - _clipped(top, 0.04),
        "hf_y": y * 2.155 + _clipped(y * 2.155, 0.132),
    }
    found["uf_y"] = _limit(own("uf_y") - y, tables.TOP_LIMIT) * tables.TOP_GAIN
    x, y = (found["uf_x"] + found["hf_x"]) * 2.5, (found["uf_y"] + found["hf_y"]) * 0.4
    floor = tables.ACTIVITY_GAIN * tables.ACTIVITY_BIAS
    return found | {"error": x.fma(x, y * y).sqrt().fma(tables.ACTIVITY_GAIN, floor).sqrt() - math.sqrt(floor)}


def _outside(x: Vector, y: Vector, low: float, high: float) -> Vector:
    z = signed_like(x, y)
    return abs(x).fma(low, -z).max(0) - abs(x).fma(-high, z).max(0)


def differ(own: Read, reference: Read) -> dict[str, Vector]:
    """The masked point terms go to `error`, and each line term's differences take the place of its band."""
    gap = reference("activity") - own("activity")
    errors = {AC_WEIGHT: gap * gap * 10, DC_WEIGHT: constant(gap, 0)}
    for name, weight in tables.POINT_WEIGHTS.items():
        x, y = reference(name), own(name)
        square, kind = (x - y) * (x - y), DC_WEIGHT if name.startswith("lf") else AC_WEIGHT
        if name.startswith("hf"):
            beyond = _outside(x, y, 0.4, 1)
            square, weight = beyond.fma(beyond, square), 0.8 * weight
        errors[kind] = square.fma(weight, errors[kind])
    found = {"error": reference(AC_WEIGHT).fma(errors[AC_WEIGHT], reference(DC_WEIGHT) * errors[DC_WEIGHT])}
    for name, term in tables.LINE_TERMS.items():
        x, y, gain = reference(name), own(name), term.norm * term.gain * math.sqrt(term.weight) / 8.5
        difference = dot([gain * 0.5**0.5, gain * 0.33**0.5], [x - y, signed_like(x, _outside(x, y, 0.55, 1.05))])
        found[name] = difference / (abs(x) + abs(y)).fma(0.5, term.norm)
    return found


STEPS = (adapt, take_low, take_middle, take_high, differ)
BLURS = tuple(tables.SIGMAS)
LINES = (tables.SPARSE, tables.DENSE)


@unrolled
def _step_row(step: Index, own: Memory, other: Memory, mask: Memory, start: Index, plane: Index, count: Index) -> None:
    for function in cases(step, STEPS):
        for i in loop(count):
            places = {name: plane * number + start + i for number, name in enumerate(PLANES)}
            reads = (partial(_read, memory, places) for memory in (own, other))
            for name, vector in function(*reads).items():
                own[places[name]] = vector * mask[i]


def _read(memory: Memory, places: dict[str, Index], name: str) -> Vector:
    return memory[places[name]]


@kernel()
def apply_step(step: int, own: Floats, reference: Floats, mask: Floats, height: int) -> None:
    pitch = own.shape[2] // LANES
    for row in range(BORDER, BORDER + height):
        _step_row(step, own, reference, mask, row * pitch + BORDER // LANES, own.shape[1] * pitch, len(mask) // LANES)


@unrolled
def _blur_down(use: Index, source: Memory, scales: Memory, lines: Memory, top: Index, pitch: Index) -> None:
    """Several rows at once, since each load then serves them all."""
    for name in cases(use, BLURS):
        taps = tables.taps(name).tolist()
        for i in loop(pitch):
            totals = [constant(i, 0)] * ROWS_AT_ONCE
            for step in range(len(taps) + ROWS_AT_ONCE - 1):
                vector = source[(top + (step - len(taps) // 2)) * pitch + i]
                for row in (row for row in range(ROWS_AT_ONCE) if 0 <= step - row < len(taps)):
                    totals[row] = vector.fma(taps[step - row], totals[row])
            for row, total in enumerate(totals):
                lines[pitch * row + i] = total * scales[row]


@unrolled
def _blur_along(use: Index, line: Memory, scales: Memory, target: Memory, count: Index) -> None:
    for name in cases(use, BLURS):
        taps = tables.taps(name).tolist()
        radius = len(taps) // 2
        for i in loop(count):
            centre = i * LANES + BORDER
            totals = [line.unaligned(centre) * taps[radius], constant(i, 0)]
            for step in range(1, radius + 1):
                pair = line.unaligned(centre + step) + line.unaligned(centre + -step)
                totals[step % 2] = pair.fma(taps[radius + step], totals[step % 2])
            target[i + BORDER // LANES] = (totals[0] + totals[1]) * scales[i]


@kernel()
def blur(use: int, source: Floats, target: Floats, row_scales: Floats, column_scales: Floats, lines: Floats) -> None:
    """The scales make up for the taps that fall outside, and are 0 there. Each row has a vector of its own."""
    for top in range(0, len(row_scales), ROWS_AT_ONCE):
        _blur_down(use, source, row_scales[top:], lines, BORDER + top, source.shape[1] // LANES)
        for row in range(ROWS_AT_ONCE):
            _blur_along(use, lines[row], column_scales, target[BORDER + top + row], len(column_scales) // LANES)


@unrolled
def _lines_row(kind: Index, d: Memory, weight: Memory, error: Memory, row: Index, pitch: Index, count: Index) -> None:
    for lines in cases(kind, LINES):
        counts = Counter(tuple(max((r, c), (-r, -c)) for r, c in line) for line in lines)
        for i in loop(count):
            centre = row * pitch + i * LANES + BORDER
            # The lines have many pairs of opposite places in common.
            places = dict.fromkeys(place for line in counts for place in line)
            pairs = {
                (r, c): d.unaligned(centre + pitch * r + c) + d.unaligned(centre + pitch * -r + -c) for r, c in places
            }
            totals = [constant(i, 0)] * 2
            for number, (line, times) in enumerate(counts.items()):
                along = reduce(Vector.__add__, (pairs[place] for place in line), d.unaligned(centre))
                totals[number % 2] = along.fma(along if times == 1 else along * times, totals[number % 2])
            at = i + BORDER // LANES
            error[at] = (totals[0] + totals[1]).fma(weight[at], error[at])


@kernel()
def add_lines(kind: int, differences: Floats, weight: Floats, error: Floats, height: int, count: int) -> None:
    for row in range(BORDER, BORDER + height):
        _lines_row(kind, differences, weight[row], error[row], row, differences.shape[1], count)


@kernel()
def fill_light(samples: Samples, table: Floats, planes: Floats, halves: Floats) -> None:
    """Into the first three planes of both scales."""
    height, width = samples.shape[:2]
    for row in range(height):
        at = BORDER + row
        light_row(samples[row], table, planes[0, at, BORDER:], planes[1, at, BORDER:], planes[2, at, BORDER:])
        for channel in range(3 if halves.size and (row % 2 or row == height - 1) else 0):
            upper, lower = planes[channel, at - row % 2, BORDER:], planes[channel, at, BORDER:]
            halve_row(upper, lower, width, halves[channel, BORDER + row // 2, BORDER:])


@kernel()
def combine(error: Floats, half_error: Floats, top: int, distances: Floats) -> None:
    """Rows of the map from `top` on, from the squared errors of both scales."""
    for row in range(len(distances)):
        whole, out = error[BORDER + top + row, BORDER:], distances[row]
        if not half_error.size:
            for x in range(len(out)):
                out[x] = np.sqrt(whole[x])
            continue
        half = half_error[BORDER + (top + row) // 2, BORDER:]
        for x in range(len(out)):
            out[x] = half[np.uint64(x >> 1)]
        for x in range(len(out)):
            out[x] = np.float32(0.85) * np.sqrt(whole[x]) + np.float32(0.5) * np.sqrt(out[x])


@kernel()
def add_powers(distances: Floats, sums: NDArray[np.float64]) -> None:
    """The 3rd, 6th and 12th, by column."""
    thirds, sixths, twelfths = sums[0], sums[1], sums[2]
    for row in distances:
        for x in range(len(row)):
            cube = np.float64(row[x]) * row[x] * row[x]
            thirds[x] += cube
            sixths[x] += cube * cube
            twelfths[x] += (cube * cube) * (cube * cube)
