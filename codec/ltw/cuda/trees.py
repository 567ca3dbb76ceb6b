"""Quantization and lower-tree symbols in one launch. A block takes a whole tree, from its leaves up."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from codec.ltw.cuda.tables import ROUNDING, SCALE, IntegerRows
from codec.ltw.entropy import trees
from codec.ltw.entropy.trees import CHILD, HEIGHT, LEVEL, ORIGIN, START, STRIDE, WIDTH
from codec.ltw.quantizer import dead_zone as quantizer
from codec.ltw.transform.layout import MAX_LEVELS
from metrics.core.device.jit import (
    FloatRows,
    Int,
    Kernel,
    Planes,
    barrier,
    locate,
    my_columns,
    my_jobs,
    my_rows,
    unfused,
)

Indices = Annotated[NDArray[np.int32], "int32[:, ::1]"]
Symbols = Annotated[NDArray[np.uint8], "uint8[:, ::1]"]

# What one coefficient of the coarsest level covers at the finest.
_SIDE = 1 << (MAX_LEVELS - 1)
_TILE = (_SIDE, _SIDE)

_quantized = unfused(quantizer.quantized)
_magnitude_class = unfused(trees.magnitude_class)


@Kernel
def label(
    coefficients: FloatRows,
    bands: IntegerRows,
    table: Planes,
    height: Int,
    width: Int,
    indices: Indices,
    symbols: Symbols,
) -> None:
    """Fill what the entropy coder reads, for the first quantizer of `table`. The indices of LL are differences.

    `height` and `width` are those of the finest level. The borders of `symbols` must be zero, and stay so.
    """
    for job in my_jobs(4 * coefficients.shape[0], height, width, _TILE):
        plane, _, top, left = locate(job, height, width, _TILE)
        channel, orientation = plane >> 2, plane & 3
        band = len(bands) - 5 + orientation if orientation else 0
        # From a band to its parent, and so to none after LL or the coarsest level.
        for _ in range(bands[0, LEVEL] if orientation else 1):
            halvings, child, stride = bands[band, LEVEL] - 1, bands[band, CHILD], bands[band, WIDTH]
            scale, rounding = table[0, band, SCALE], table[0, band, ROUNDING]
            first_row, first_column, side = top >> halvings, left >> halvings, _SIDE >> halvings
            for row in my_rows(min(side, bands[band, HEIGHT] - first_row)):
                for column in my_columns(min(side, stride - first_column)):
                    y, x = first_row + row, first_column + column
                    place = bands[band, START] + y * stride + x
                    index = _quantized(coefficients[channel, place], scale, rounding)
                    if band == 0 and place:
                        neighbour = coefficients[channel, place - 1 if x else place - stride]
                        index = np.int32(index - _quantized(neighbour, scale, rounding))
                    symbol = 2 * _magnitude_class(index)
                    if bands[child, WIDTH]:
                        upper = bands[child, ORIGIN] + 2 * (y * bands[child, STRIDE] + x)
                        lower = upper + bands[child, STRIDE]
                        above = symbols[channel, upper] | symbols[channel, upper + 1]
                        if above | symbols[channel, lower] | symbols[channel, lower + 1]:
                            symbol += 1
                    indices[channel, place] = index
                    symbols[channel, bands[band, ORIGIN] + y * bands[band, STRIDE] + x] = symbol
            barrier()
            band -= 3
