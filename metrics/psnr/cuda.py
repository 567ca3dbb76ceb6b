"""Exact squared errors, and the luma planes that the other metrics read."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from metrics.core.device.jit import (
    MOST_THREADS,
    Kernel,
    Pictures,
    Planes,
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

Totals = Annotated[NDArray[np.int64], "int64[:, :, ::1]"]

_TILE = (32, 128)


@device
def _luma(pictures: Pictures, picture: int, y: int, x: int) -> np.int32:
    """As `Picture.luma`, with the sum halved so that it fits 31 bits."""
    first = np.int32(pictures[picture, y, x, 0])
    if pictures.shape[3] == 1:
        return first
    green, blue = np.int32(pictures[picture, y, x, 1]), np.int32(pictures[picture, y, x, 2])
    return (((19595 * first + 7471 * blue + 32768) >> 1) + 19235 * green) >> 15


@device
def _squared(error: np.int32) -> np.uint64:
    size = np.uint64(np.uint32(abs(error)))
    return size * size


@Kernel
def compare(reference: Pictures, pictures: Pictures, lumas: Planes, sums: Totals) -> None:
    room = cuda.shared.array((2, MOST_THREADS), np.int64)
    count, height, width, channels = pictures.shape
    for job in my_jobs(count, height, width, _TILE):
        picture, number, top, left = locate(job, height, width, _TILE)
        of_luma = of_all = np.uint64(0)
        for row in my_rows(min(_TILE[0], height - top)):
            for column in my_columns(min(_TILE[1], width - left)):
                y, x = top + row, left + column
                luma = _luma(pictures, picture, y, x)
                lumas[picture, y, x] = np.float32(luma)
                of_luma += _squared(luma - _luma(reference, 0, y, x))
                for channel in range(channels):
                    error = np.int32(pictures[picture, y, x, channel]) - np.int32(reference[0, y, x, channel])
                    of_all += _squared(error)
        store_sums(of_luma, of_all, room, sums, picture, number)


def lumas_and_errors(reference: Array, pictures: Array) -> tuple[Array, Array]:
    """The pictures' lumas, and each tile's squared errors of the luma and of all channels."""
    queue = main_queue()
    count, height, width, _ = pictures.shape
    lumas = queue.empty((count, height, width), np.float32)
    sums = queue.empty((count, 2, tiles_in(height, width, _TILE)), np.int64)
    queue.launch(compare, reference, pictures, lumas, sums)
    return lumas, sums
