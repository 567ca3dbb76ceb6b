"""The mathematics of the trees and the range coder, in plain NumPy. Only tests use it."""

from collections.abc import Iterable

import numpy as np

from codec.ltw.transform.layout import LL, Layout
from codec.ltw.transform.twin import Array, bands_of


def label(layout: Layout, indices: Array) -> list[Array]:
    """The lower-tree symbols of each band."""
    class_floors = [1, *(leading << shift for shift in range(23) for leading in (2, 3))]
    symbols = [2 * np.searchsorted(class_floors, np.abs(band), side="right") for band in bands_of(layout, indices)]
    for number, band in reversed(list(enumerate(layout.bands))):
        if band.orientation != LL and band.level > 1:
            rows, columns = np.nonzero(symbols[number + 3][: 2 * band.height, : 2 * band.width])
            symbols[number][rows // 2, columns // 2] |= 1
    return symbols


def range_code(intervals: Iterable[tuple[int, int, int]]) -> tuple[int, int, int]:
    """The final (low, span, bits) after narrowing by each (start, size, bits), on integers that never need a carry."""
    low, span, length = 0, 2**62 - 1, 62
    for start, size, bits in intervals:
        low, span = low + start * (span >> bits), size * (span >> bits)
        if span < 2**30:
            low, span, length = low << 32, span << 32, length + 32
    return low, span, length
