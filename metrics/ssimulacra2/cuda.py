"""SSIMULACRA2 on the device. It blurs by the CPU's recursions, since their rounding errors are part of the score."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.device.jit import (
    Int,
    Kernel,
    Planes,
    cube_root,
    device,
    fused,
    locate,
    my_columns,
    my_jobs,
    my_rows,
    rounded_product,
)
from metrics.core.device.runtime import Array, main_queue
from metrics.core.device.stacks import FOURTH, SUM, OnDevice, fill_light, pointwise, pooled, pyramid
from metrics.core.light import light_table
from metrics.core.picture import Picture
from metrics.ssimulacra2 import tables
from metrics.ssimulacra2.kernels import LAG, SPAN
from metrics.ssimulacra2.tables import BIAS, STABILIZER

# Each is the first of three planes. The light gives way to XYB, and the blurs to the three maps.
_XYB, _MEAN, _SQUARE, _PRODUCT, _SPARE, _PLANES = 0, 3, 6, 9, 12, 21
_CONES = np.array(tables.CONES, np.float32)
_P, _Q = (np.array(own, np.float32) for own in zip(*tables.RECURSIONS, strict=True))
_ROOT_OF_BIAS = BIAS ** (1 / 3)
_LINES = (8, 32)


@device
def _cone(stack: Planes, row: int, y: int, x: int) -> Any:
    total = np.float32(BIAS)
    for plane in range(3):
        total = fused(stack[plane, y, x], _CONES[row, plane], total)
    return cube_root(total) - _ROOT_OF_BIAS


@pointwise
def to_xyb(stack: Planes, reference: Planes, y: int, x: int) -> None:
    long, medium, short = _cone(stack, 0, y, x), _cone(stack, 1, y, x), _cone(stack, 2, y, x)
    mean = rounded_product(long + medium, 0.5)
    stack[0, y, x], stack[1, y, x], stack[2, y, x] = fused(long - medium, 7.0, 0.42), mean + 0.01, short - mean + 0.55
    for plane in range(3):
        own = stack[_MEAN + plane, y, x] = stack[plane, y, x]
        stack[_SQUARE + plane, y, x], stack[_PRODUCT + plane, y, x] = own * own, own * reference[plane, y, x]


@Kernel
def recur(stack: Planes, source: Int, target: Int, down: Int) -> None:
    """Blur nine planes along their rows, or `down` their columns. A thread takes a whole line."""
    _, height, width = stack.shape
    lines, length = (width, height) if down else (height, width)
    for job in my_jobs(1, 9, lines, _LINES):
        _, _, top, left = locate(job, 9, lines, _LINES)
        for plane in my_rows(min(_LINES[0], 9 - top)):
            for column in my_columns(min(_LINES[1], lines - left)):
                line, read = left + column, source + top + plane
                a = b = c = old_a = old_b = old_c = np.float32(0)
                for t in range(length + LAG):
                    total = np.float32(0)
                    if t < length:
                        total = stack[read, t if down else line, line if down else t]
                    if t >= SPAN:
                        total += stack[read, t - SPAN if down else line, line if down else t - SPAN]
                    a, old_a = fused(total, _P[0], fused(a, _Q[0], -old_a)), a
                    b, old_b = fused(total, _P[1], fused(b, _Q[1], -old_b)), b
                    c, old_c = fused(total, _P[2], -old_c), c
                    if t >= LAG:
                        stack[target + top + plane, t - LAG if down else line, line if down else t - LAG] = a + (b + c)


@pointwise
def compare_structure(stack: Planes, reference: Planes, y: int, x: int) -> None:
    for plane in range(3):
        mean_x, mean_y = reference[_MEAN + plane, y, x], stack[_MEAN + plane, y, x]
        detail, offset = abs(reference[plane, y, x] - mean_x), mean_x - mean_y
        edges = (abs(stack[plane, y, x] - mean_y) - detail) / (detail + 1.0)
        of_x = reference[_SQUARE + plane, y, x] - rounded_product(mean_x, mean_x)
        of_y = stack[_SQUARE + plane, y, x] - rounded_product(mean_y, mean_y)
        structure = fused(stack[_PRODUCT + plane, y, x] - rounded_product(mean_x, mean_y), 2.0, np.float32(STABILIZER))
        loss = 1.0 - fused(-offset, offset, 1.0) * structure / (of_x + of_y + STABILIZER)
        stack[_MEAN + plane, y, x] = max(loss, 0.0)
        stack[_SQUARE + plane, y, x], stack[_PRODUCT + plane, y, x] = max(edges, 0.0), max(-edges, 0.0)


class Prepared(OnDevice):
    def __init__(self, reference: Picture, samples: Array) -> None:
        size, count = (reference.height, reference.width), tables.scale_count(reference.width, reference.height)
        self._table = main_queue().upload(light_table(reference.peak))
        self._reference, self._distorted = (pyramid(_PLANES, *size, count) for _ in range(2))
        self._blur(samples, 0, self._reference)

    def _blur(self, pictures: Array, index: int, stacks: list[Array]) -> None:
        fill_light(pictures, index, self._table, stacks)
        for stack, reference in zip(stacks, self._reference, strict=True):
            main_queue().launch(to_xyb, stack, reference)
            main_queue().launch(recur, stack, _MEAN, _SPARE, 0)
            main_queue().launch(recur, stack, _SPARE, _MEAN, 1)

    def launch(self, pictures: Array, index: int) -> list[Array]:
        self._blur(pictures, index, self._distorted)
        for stack, reference in zip(self._distorted, self._reference, strict=True):
            main_queue().launch(compare_structure, stack, reference)
        return [pooled(stack, _MEAN, 9) for stack in self._distorted]

    def value(self, name: str, sums: Sequence[NDArray[Any]]) -> float:
        total = 0.0
        for level, (own, stack) in enumerate(zip(sums, self._reference, strict=True)):
            means = own.sum(axis=2, dtype=np.float64).reshape(3, 3, -1) / (stack.shape[1] * stack.shape[2])
            norms = np.hstack([means[..., SUM].T, means[..., FOURTH].T ** 0.25])
            total += (tables.WEIGHTS[level :: len(sums)][:3] * norms).sum()
        return tables.score_of(total)
