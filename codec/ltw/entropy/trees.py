"""Lower-tree symbols (Martínez-Rach et al. 2013, section 2.1).

A symbol is twice a coefficient's magnitude class, plus 1 if it has a significant descendant. So 0 is LOWER, 1 is
ISOLATED_LOWER, and the children of an even symbol are never sent. Where LTW's class is the number of bits, ours also
tells the bit after the leading one: 0, 1, 2, 3, 4-5, 6-7, 8-11, 12-15 and so on. The bits below go raw.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from codec.ltw.transform.layout import LL, Integers, Layout, at
from metrics.core.compiling.jit import borrowing_kernel, helper

Symbols = NDArray[np.uint8]
Table = NDArray[np.int64]

CLASSES = 48
ALPHABET = 2 * CLASSES

# The columns of the band table. START is among the coefficients; ORIGIN and STRIDE are in the map of symbols.
# PARENT and CHILD are rows of the table.
LEVEL, ORIENTATION, START, HEIGHT, WIDTH, ORIGIN, STRIDE, PARENT, CHILD = range(9)
_BORDER = 2


@lru_cache(maxsize=64)
def band_table(layout: Layout) -> tuple[Table, int]:
    """A row for each band, and the size of the map of symbols.

    In the map the bands of a level have one shape and a border of zeros, so that no neighbour needs a bounds check.
    The last row is a band with nothing in it, which stands in for a missing parent, child or cousin.
    """
    rows, size, nothing = [], 0, len(layout.bands)
    for number, band in enumerate(layout.bands):
        height, width = layout.low_shapes[band.level]
        stride = width + 2 * _BORDER
        parent = number - 3 if number > 3 else nothing
        child = number + 3 if band.orientation != LL and band.level > 1 else nothing
        origin = size + _BORDER * stride + _BORDER
        rows.append([band.level, band.orientation, band.start, band.height, band.width, origin, stride, parent, child])
        size += (height + 2 * _BORDER) * stride
    rows.append([0, LL, 0, 0, 0, size + _BORDER, 0, nothing, nothing])
    return np.array(rows, np.int64), size + layout.low_shapes[0][1] + 3 * _BORDER


@helper()
def magnitude_class(index: np.int32) -> np.int32:
    # A float's exponent and first mantissa bit count half octaves. The casts keep the vector lanes at 32 bits.
    half_octaves = np.int32(np.int32(np.float32(abs(np.float32(index))).view(np.int32)) >> 22)
    return max(np.int32(half_octaves - 254), np.int32(index != 0))


@helper()
def raw_bit_count(magnitude_class: int) -> int:
    return max((magnitude_class >> 1) - 1, 0)


@helper()
def least_magnitude(magnitude_class: int) -> int:
    return min(magnitude_class, 2 + (magnitude_class & 1)) << raw_bit_count(magnitude_class)


@borrowing_kernel
def label(indices: Integers, bands: Table, symbols: Symbols) -> None:
    """Write one channel's symbols into a map whose borders are zero, from the finest level up."""
    for band in range(len(bands) - 2, -1, -1):
        width, child = bands[band, WIDTH], bands[band, CHILD]
        for y in range(bands[band, HEIGHT]):
            source = bands[band, START] + y * width
            row = bands[band, ORIGIN] + y * bands[band, STRIDE]
            for x in range(width):
                symbols[at(row + x)] = 2 * magnitude_class(indices[at(source + x)])
            upper = bands[child, ORIGIN] + 2 * y * bands[child, STRIDE]
            lower = upper + bands[child, STRIDE]
            for x in range(width if bands[child, WIDTH] else 0):
                left = symbols[at(upper + 2 * x)] | symbols[at(lower + 2 * x)]
                right = symbols[at(upper + 2 * x + 1)] | symbols[at(lower + 2 * x + 1)]
                symbols[at(row + x)] |= np.uint8(left | right) != 0
