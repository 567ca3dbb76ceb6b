"""Kernels for the metrics that keep a picture as a stack of planes, and work on it pixel by pixel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.device.jit import Int, Kernel, Pictures, Planes, device, locate, my_columns, my_jobs, my_rows
from metrics.core.device.runtime import Array, main_queue

Table = Annotated[NDArray[np.float32], "float32[::1]"]

TILE = (16, 64)
_POOLED_ROWS = 256
_RUNS = (8, 32)
SUM, THIRD, FOURTH, SIXTH, TWELFTH, MOST = range(6)


class OnDevice(ABC):
    """A metric's prepared reference. It scores one picture at a time, in buffers that it keeps."""

    @abstractmethod
    def launch(self, pictures: Array, index: int) -> list[Array]:
        """The sums that `value` needs."""

    @abstractmethod
    def value(self, name: str, sums: Sequence[NDArray[Any]]) -> float: ...


def pointwise(function: Callable[[Planes, Planes, int, int], None]) -> Kernel:
    """A kernel that calls `function(stack, other, y, x)` for each pixel of the first stack."""
    step = device(function)

    def each_pixel(stack: Planes, other: Planes) -> None:
        _, height, width = stack.shape
        for job in my_jobs(1, height, width, TILE):
            _, _, top, left = locate(job, height, width, TILE)
            for row in my_rows(min(TILE[0], height - top)):
                for column in my_columns(min(TILE[1], width - left)):
                    step(stack, other, top + row, left + column)

    return Kernel(each_pixel, function)


@Kernel
def look_up(pictures: Pictures, index: Int, table: Table, first: Int, count: Int, stack: Planes) -> None:
    """Fill `count` planes from as many channels, through a table. Grey stands for all three."""
    _, height, width, channels = pictures.shape
    for job in my_jobs(count, height, width, TILE):
        plane, _, top, left = locate(job, height, width, TILE)
        for row in my_rows(min(TILE[0], height - top)):
            for column in my_columns(min(TILE[1], width - left)):
                y, x = top + row, left + column
                stack[plane, y, x] = table[pictures[index, y, x, min(first + plane, channels - 1)]]


@pointwise
def halve_light(half: Planes, whole: Planes, y: int, x: int) -> None:
    below, right = min(2 * y + 1, whole.shape[1] - 1), min(2 * x + 1, whole.shape[2] - 1)
    for plane in range(3):
        upper = whole[plane, 2 * y, 2 * x] + whole[plane, 2 * y, right]
        half[plane, y, x] = (upper + whole[plane, below, 2 * x] + whole[plane, below, right]) * 0.25


@Kernel
def pool(stack: Planes, first: Int, sums: Planes) -> None:
    """For each run of rows of each column: the sums of some powers, and the largest value."""
    _, height, width = stack.shape
    runs = (height + _POOLED_ROWS - 1) // _POOLED_ROWS
    for job in my_jobs(sums.shape[0], runs, width, _RUNS):
        plane, _, top, left = locate(job, runs, width, _RUNS)
        for row in my_rows(min(_RUNS[0], runs - top)):
            for column in my_columns(min(_RUNS[1], width - left)):
                total = third = fourth = sixth = twelfth = most = np.float32(0)
                for y in range((top + row) * _POOLED_ROWS, min((top + row + 1) * _POOLED_ROWS, height)):
                    value = stack[first + plane, y, left + column]
                    cube = value * value * value
                    total, third, fourth, most = total + value, third + cube, fourth + cube * value, max(most, value)
                    sixth, twelfth = sixth + cube * cube, twelfth + cube * cube * (cube * cube)
                at = (top + row) * width + left + column
                sums[plane, SUM, at], sums[plane, THIRD, at], sums[plane, FOURTH, at] = total, third, fourth
                sums[plane, SIXTH, at], sums[plane, TWELFTH, at], sums[plane, MOST, at] = sixth, twelfth, most


def pooled(stack: Array, first: int, count: int) -> Array:
    sums = main_queue().empty((count, MOST + 1, -(-stack.shape[1] // _POOLED_ROWS) * stack.shape[2]), np.float32)
    main_queue().launch(pool, stack, first, sums)
    return sums


def pyramid(planes: int, height: int, width: int, count: int) -> list[Array]:
    sizes = ((-(-height >> level), -(-width >> level)) for level in range(count))
    return [main_queue().empty((planes, *size), np.float32) for size in sizes]


def fill_light(pictures: Array, index: int, table: Array, stacks: list[Array]) -> None:
    """The first three planes of every scale."""
    main_queue().launch(look_up, pictures, index, table, 0, 3, stacks[0])
    for whole, half in pairwise(stacks):
        main_queue().launch(halve_light, half, whole)
