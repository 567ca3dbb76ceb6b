"""Where each subband lies in a channel's flat array of coefficients."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Integers = NDArray[np.int32]
_Scalar = TypeVar("_Scalar", bound=np.generic)

# Kernels index through this cast. Numba lets a signed index be negative, and the test for that stops vectorisation.
at = np.uint64

MAX_LEVELS = 6

# HL is high-pass along the rows, and so holds the vertical edges.
LL, HL, LH, HH = range(4)


def aligned_empty(*shape: int) -> Floats:
    """Floats that start on a cache line. NumPy's own start where every other vector straddles two."""
    size = math.prod(shape)
    room = np.empty(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size].reshape(shape)


@dataclass(frozen=True, slots=True)
class Band:
    level: int
    """1 is the finest."""
    orientation: int
    start: int
    height: int
    width: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.height * self.width)

    def of(self, channel: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """A 2-D view of this band in a channel's flat array."""
        return channel[self.span].reshape(self.height, self.width)


@dataclass(frozen=True, eq=False)
class Layout:
    """A channel has as many coefficients as pixels: LL, then HL, LH and HH of each level from the coarsest.

    Each band is stored whole, row by row. A side that has shrunk to 1 is split no further, which leaves empty bands.
    """

    low_shapes: tuple[tuple[int, int], ...]
    """The (height, width) of the picture, then of the low band after each level."""
    bands: tuple[Band, ...]
    edges: NDArray[np.int64]
    """Where each band starts, and where the last one ends."""

    @property
    def levels(self) -> int:
        return len(self.low_shapes) - 1

    @property
    def size(self) -> int:
        return int(self.edges[-1])


@lru_cache(maxsize=64)
def layout_of(height: int, width: int) -> Layout:
    shapes = [(height, width)]
    while len(shapes) <= MAX_LEVELS and shapes[-1] != (1, 1):
        shapes.append(((shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2))
    levels = len(shapes) - 1
    bands = [Band(levels, LL, 0, *shapes[-1])]
    for level in range(levels, 0, -1):
        (rows, columns), (low_rows, low_columns) = shapes[level - 1], shapes[level]
        for orientation in (HL, LH, HH):
            band_rows = low_rows if orientation == HL else rows - low_rows
            band_columns = low_columns if orientation == LH else columns - low_columns
            bands.append(Band(level, orientation, bands[-1].span.stop, band_rows, band_columns))
    return Layout(tuple(shapes), tuple(bands), np.array([*(band.start for band in bands), height * width], np.int64))
