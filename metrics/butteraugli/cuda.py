"""Butteraugli on the device, step for step as in `metrics.butteraugli.twin`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.butteraugli import tables
from metrics.butteraugli.tables import AC_MASK, DC_MASK, GAMMA
from metrics.core.device import stacks
from metrics.core.device.jit import Int, Kernel, Planes, device, locate, logarithm, my_columns, my_jobs, my_rows, root
from metrics.core.device.runtime import Array, main_queue
from metrics.core.device.stacks import TILE, OnDevice, Table, fill_light, pointwise, pooled, pyramid
from metrics.core.light import light_table
from metrics.core.picture import Picture

# The first planes of each kind. The first six end as the differences along lines, or in the reference as its two masks.
_LIGHT, _WORK, _LF, _MF, _HF, _UF, _ACTIVITY, _ERROR, _SPARE, _PLANES = 0, 3, 6, 9, 12, 14, 16, 17, 18, 21
_AC, _DC = 0, 1
_LEAST_ROOT = (tables.ACTIVITY_GAIN * tables.ACTIVITY_BIAS) ** 0.5
_CONES = tables.LUMINANCE * np.array(tables.CONES, np.float32)
_BIASES, _LOW_GAINS = np.array(tables.CONE_BIASES, np.float32), np.array(tables.LOW_GAINS, np.float32)
_BANDS = ["lf_x", "lf_y", "lf_b", "mf_x", "mf_y", "mf_b", "hf_x", "hf_y", "uf_x", "uf_y"]
_POINT_WEIGHTS = np.array([tables.POINT_WEIGHTS[name] for name in _BANDS[:8]], np.float32)
_TERMS = tables.LINE_TERMS.values()
_TERM_PLANES = np.array([_LF + _BANDS.index(name) for name in tables.LINE_TERMS], np.int32)
_TERM_FACTS = np.array([[one.norm, one.norm * one.gain * one.weight**0.5 / 8.5] for one in _TERMS], np.float32)
# As (term, line, step, row or column). Short lines end in steps of (0, 0), which count for nothing.
_OFFSETS = np.array([[[*line, *[(0, 0)] * (4 - len(line))] for line in one.lines] for one in _TERMS], np.int32)
_LINE_COUNT = _OFFSETS.shape[1]


@Kernel
def blur(stack: Planes, source: Int, target: Int, count: Int, taps: Table, down: Int, mirror: Int) -> None:
    """Along one axis. Taps outside the picture are left out, unless it is mirrored."""
    _, height, width = stack.shape
    length, radius = height if down else width, len(taps) >> 1
    for job in my_jobs(count, height, width, TILE):
        plane, _, top, left = locate(job, height, width, TILE)
        for row in my_rows(min(TILE[0], height - top)):
            for column in my_columns(min(TILE[1], width - left)):
                y, x = top + row, left + column
                total = weight = np.float32(0)
                for tap in range(len(taps)):
                    at = (y if down else x) + tap - radius
                    if mirror:
                        at = min(max(at, -1 - at), 2 * length - 1 - at)
                    if 0 <= at < length:
                        total += taps[tap] * stack[source + plane, at if down else y, x if down else at]
                        weight += taps[tap]
                stack[target + plane, y, x] = total / weight


@device
def _clip(value: Any, width: Any) -> Any:
    return min(max(value, -width), width)


@device
def _limit(value: Any, width: Any) -> Any:
    return _clip(value, width) + tables.LIMIT_SLOPE * (value - _clip(value, width))


@device
def _cone(stack: Planes, row: int, y: int, x: int) -> Any:
    sharp = blurred = _BIASES[row]
    for plane in range(3):
        sharp += _CONES[row, plane] * stack[_LIGHT + plane, y, x]
        blurred += _CONES[row, plane] * stack[_WORK + plane, y, x]
    return max(sharp * max((GAMMA[0] * logarithm(blurred + GAMMA[1]) + GAMMA[2]) / blurred, 1e-4), _BIASES[row])


@pointwise
def adapt(stack: Planes, _: Planes, y: int, x: int) -> None:
    long, medium, short = _cone(stack, 0, y, x), _cone(stack, 1, y, x), _cone(stack, 2, y, x)
    stack[_WORK, y, x], stack[_WORK + 1, y, x], stack[_WORK + 2, y, x] = long - medium, long + medium, short


@pointwise
def take_low(stack: Planes, _: Planes, y: int, x: int) -> None:
    of_y = stack[_LF + 1, y, x]
    for plane in range(3):
        low = stack[_LF + plane, y, x]
        stack[_WORK + plane, y, x] -= low
        stack[_LF + plane, y, x] = _LOW_GAINS[plane] * (low - tables.BLUE_FROM_Y * of_y if plane == 2 else low)


@pointwise
def take_middle(stack: Planes, _: Planes, y: int, x: int) -> None:
    of_x, of_y = stack[_MF, y, x], stack[_MF + 1, y, x]
    top = stack[_UF + 1, y, x] = stack[_WORK + 1, y, x] - of_y
    kept = tables.SUPPRESSED + (1 - tables.SUPPRESSED) * 46 / (46.0 + top * top)
    stack[_UF, y, x] = (stack[_WORK, y, x] - of_x) * kept
    stack[_MF, y, x], stack[_MF + 1, y, x] = of_x - _clip(of_x, 0.29), of_y + _clip(of_y, 0.1)


@pointwise
def take_high(stack: Planes, _: Planes, y: int, x: int) -> None:
    high_x, high_y = stack[_HF, y, x], _limit(stack[_HF + 1, y, x], np.float32(tables.HIGH_LIMIT))
    top_x = stack[_UF, y, x] - high_x
    top_x = stack[_UF, y, x] = top_x - _clip(top_x, 0.04)
    top_y = stack[_UF + 1, y, x] = tables.TOP_GAIN * _limit(stack[_UF + 1, y, x] - high_y, np.float32(tables.TOP_LIMIT))
    high_x = stack[_HF, y, x] = high_x - _clip(high_x, 1.5)
    high_y = stack[_HF + 1, y, x] = 2.155 * high_y + _clip(2.155 * high_y, 0.132)
    of_x, of_y = 2.5 * (top_x + high_x), 0.4 * (top_y + high_y)
    busy = tables.ACTIVITY_GAIN * (root(of_x * of_x + of_y * of_y) + tables.ACTIVITY_BIAS)
    stack[_ERROR, y, x] = root(busy) - _LEAST_ROOT


@pointwise
def make_masks(stack: Planes, _: Planes, y: int, x: int) -> None:
    least = stack[_ACTIVITY, y, x]
    second = third = 2.0 * least
    for row in range(y - 3, y + 4, 3):
        for column in range(x - 3, x + 4, 3):
            if 0 <= row < stack.shape[1] and 0 <= column < stack.shape[2] and (row != y or column != x):
                near = stack[_ACTIVITY, row, column]
                least, second, third = min(least, near), min(second, max(least, near)), min(third, max(second, near))
    masking = 0.45 * least + 0.3 * second + 0.25 * third
    ac = tables.GLOBAL_SCALE * (1.0 + AC_MASK[0] / (AC_MASK[1] * masking + AC_MASK[2]))
    dc = tables.GLOBAL_SCALE * (1.0 + DC_MASK[0] / (DC_MASK[1] * masking + DC_MASK[2]))
    stack[_AC, y, x], stack[_DC, y, x] = ac * ac, dc * dc


@device
def _outside(first: Any, second: Any, low: Any, high: Any) -> Any:
    along = second if first >= 0.0 else -second
    return max(low * abs(first) - along, 0.0) - max(along - high * abs(first), 0.0)


@pointwise
def differ(stack: Planes, reference: Planes, y: int, x: int) -> None:
    gap = reference[_ACTIVITY, y, x] - stack[_ACTIVITY, y, x]
    error = reference[_AC, y, x] * 10.0 * gap * gap
    for plane in range(_LF, _UF):
        first, second = reference[plane, y, x], stack[plane, y, x]
        square, beyond = (first - second) * (first - second), _outside(first, second, 0.4, 1.0)
        if plane >= _HF:
            square = 0.8 * (square + beyond * beyond)
        error += reference[_DC if plane < _MF else _AC, y, x] * _POINT_WEIGHTS[plane - _LF] * square
    stack[_ERROR, y, x] = error


@pointwise
def differ_for_lines(stack: Planes, reference: Planes, y: int, x: int) -> None:
    for term in range(len(_TERM_PLANES)):
        first, second = reference[_TERM_PLANES[term], y, x], stack[_TERM_PLANES[term], y, x]
        beyond = 0.33**0.5 * _outside(first, second, 0.55, 1.05)
        factor = _TERM_FACTS[term, 1] / (_TERM_FACTS[term, 0] + 0.5 * (abs(first) + abs(second)))
        stack[term, y, x] = factor * (0.5**0.5 * (first - second) + (beyond if first >= 0.0 else -beyond))


@device
def _near(stack: Planes, plane: int, y: int, x: int) -> Any:
    return stack[plane, y, x] if 0 <= y < stack.shape[1] and 0 <= x < stack.shape[2] else 0.0


@pointwise
def add_lines(stack: Planes, reference: Planes, y: int, x: int) -> None:
    squares = np.float32(0)
    for term in range(len(_TERM_PLANES)):
        for line in range(_LINE_COUNT):
            total = stack[term, y, x]
            for step in range(4):
                down, across = _OFFSETS[term, line, step, 0], _OFFSETS[term, line, step, 1]
                if down or across:
                    total += _near(stack, term, y + down, x + across) + _near(stack, term, y - down, x - across)
            squares += total * total
    stack[_ERROR, y, x] = root(stack[_ERROR, y, x] + reference[_AC, y, x] * squares)


@pointwise
def add_half(stack: Planes, half: Planes, y: int, x: int) -> None:
    stack[_ERROR, y, x] = 0.85 * stack[_ERROR, y, x] + 0.5 * half[_ERROR, y >> 1, x >> 1]


class Prepared(OnDevice):
    def __init__(self, reference: Picture, samples: Array) -> None:
        queue, size = main_queue(), (reference.height, reference.width)
        self._table, count = (
            queue.upload(light_table(reference.peak)),
            1 + (min(size) >= tables.LEAST_SIDE_FOR_TWO_SCALES),
        )
        self._taps = {use: queue.upload(tables.taps(use).astype(np.float32)) for use in tables.SIGMAS}
        self._reference, self._distorted = (pyramid(_PLANES, *size, count) for _ in range(2))
        self._split(samples, 0, self._reference)
        for stack in self._reference:
            queue.launch(make_masks, stack, stack)

    def _split(self, pictures: Array, index: int, scales: list[Array]) -> None:
        fill_light(pictures, index, self._table, scales)
        for stack in scales:
            for use, source, target, count, step in (
                ("adaptation", _LIGHT, _WORK, 3, adapt),
                ("low", _WORK, _LF, 3, take_low),
                ("middle", _WORK, _MF, 3, take_middle),
                ("high", _UF, _HF, 2, take_high),
                ("mask", _ERROR, _ACTIVITY, 1, None),
            ):
                for down, planes in enumerate([(source, _SPARE), (_SPARE, target)]):
                    main_queue().launch(blur, stack, *planes, count, self._taps[use], down, int(use == "adaptation"))
                if step:
                    main_queue().launch(step, stack, stack)

    def launch(self, pictures: Array, index: int) -> list[Array]:
        self._split(pictures, index, self._distorted)
        for stack, reference in zip(self._distorted, self._reference, strict=True):
            for step in (differ, differ_for_lines, add_lines):
                main_queue().launch(step, stack, reference)
        if len(self._distorted) > 1:
            main_queue().launch(add_half, *self._distorted)
        return [pooled(self._distorted[0], _ERROR, 1)]

    def value(self, name: str, sums: Sequence[NDArray[Any]]) -> float:
        (own,), (_, height, width) = sums[0], self._reference[0].shape
        if name == "butteraugli_max":
            return float(own[stacks.MOST].max())
        means = own[[stacks.THIRD, stacks.SIXTH, stacks.TWELFTH]].sum(axis=1, dtype=np.float64) / (height * width)
        return float((means ** (1 / np.array([3, 6, 12]))).mean())
