"""One level of the 9/7 transform, tiled in shared memory with aprons (Martínez-Rach et al. 2013, section 2.4).

Where the paper convolves rows and columns in separate launches, a tile here is lifted both ways in one. Its apron is
mirrored at the picture's edges, which gives the very sums of `codec.ltw.transform.cdf97`, and so the same bits.
"""

import numpy as np

from codec.ltw.cuda.tables import ROUNDING, SCALE, SHIFT, STEP, IntegerRows
from codec.ltw.entropy.trees import START, WIDTH
from codec.ltw.quantizer import dead_zone as quantizer
from codec.ltw.transform import cdf97 as transform
from metrics.core.device.jit import (
    FloatRows,
    Int,
    Kernel,
    Planes,
    Shared,
    barrier,
    cuda,
    device,
    locate,
    my_columns,
    my_jobs,
    my_rows,
    rounded_product,
    unfused,
)

# Each of the four lifting steps spoils one more line at the tile's edges.
_APRON = 4
# With its aprons a tile is 64 wide: one lifted sample for each thread of a warp.
_TILE = (32, 56)
_PADDED = (_TILE[0] + 2 * _APRON, _TILE[1] + 2 * _APRON)
_WEIGHTS = np.array(transform.LIFTING_WEIGHTS, np.float32)

_lifted = unfused(transform.lifted)
_quantized = unfused(quantizer.quantized)
_dequantized = unfused(quantizer.dequantized)


@device
def _mirrored(place: int, size: int) -> int:
    if size == 1:
        return 0
    while place < 0 or place >= size:
        place = -place if place < 0 else 2 * (size - 1) - place
    return place


@device
def _lift(tile: Shared, rows: int, columns: int, down: int, inverse: bool) -> None:
    """All four steps, down the columns if `down` is 1, and along the rows if it is 0."""
    across = 1 - down
    for turn in range(4):
        step = 3 - turn if inverse else turn
        weight = -_WEIGHTS[step] if inverse else _WEIGHTS[step]
        # Even steps change the odd samples. The outermost ones lack a neighbour, and are left.
        first = 1 + (step & 1)
        for i in my_rows((rows - first) >> 1 if down else rows):
            for j in my_columns(columns if down else (columns - first) >> 1):
                y, x = (first + 2 * i, j) if down else (i, first + 2 * j)
                tile[y, x] = _lifted(tile[y, x], tile[y - down, x - across], tile[y + down, x + across], weight)
        barrier()


@device
def _band(bands: IntegerRows, level: int, orientation: int) -> int:
    """The row of the band table, whose last one is a stand-in. `level` counts from 0, the finest."""
    return len(bands) - 5 - 3 * level + orientation if orientation else 0


@Kernel
def analyse(planes: Planes, bands: IntegerRows, gains: Planes, level: Int, lows: Planes, out: FloatRows) -> None:
    """Split each plane into its low band and three bands of coefficients. The last low band is coefficients too."""
    tile = cuda.shared.array(_PADDED, np.float32)
    count, height, width = planes.shape
    last = _band(bands, level, 1) == 1
    for job in my_jobs(count, height, width, _TILE):
        plane, _, top, left = locate(job, height, width, _TILE)
        rows, columns = min(_TILE[0], height - top), min(_TILE[1], width - left)
        for row in my_rows(rows + 2 * _APRON):
            y = _mirrored(top + row - _APRON, height)
            for column in my_columns(columns + 2 * _APRON):
                tile[row, column] = planes[plane, y, _mirrored(left + column - _APRON, width)]
        barrier()
        if height > 1:
            _lift(tile, rows + 2 * _APRON, columns + 2 * _APRON, 1, False)
        if width > 1:
            _lift(tile, rows + 2 * _APRON, columns + 2 * _APRON, 0, False)
        for row in my_rows(rows):
            for column in my_columns(columns):
                y, x, orientation = (top + row) >> 1, (left + column) >> 1, 2 * (row & 1) + (column & 1)
                value = rounded_product(tile[row + _APRON, column + _APRON], gains[level, 0, orientation])
                if orientation or last:
                    band = _band(bands, level, orientation)
                    out[plane, bands[band, START] + y * bands[band, WIDTH] + x] = value
                else:
                    lows[plane, y, x] = value
        barrier()


@Kernel
def synthesise(
    coefficients: FloatRows, bands: IntegerRows, gains: Planes, level: Int, table: Planes, lows: Planes, out: Planes
) -> None:
    """Rebuild planes ordered by quantizer, channel, and base or slope (see `codec.ltw.decoder`).

    The coefficients are weighted, quantized and dequantized as they are loaded, so no indices are stored or sent.
    """
    tile = cuda.shared.array(_PADDED, np.float32)
    count, height, width = out.shape
    last = _band(bands, level, 1) == 1
    for job in my_jobs(count, height, width, _TILE):
        plane, _, top, left = locate(job, height, width, _TILE)
        which = (plane >> 1) // coefficients.shape[0]
        channel, part = (plane >> 1) - which * coefficients.shape[0], plane & 1
        rows, columns = min(_TILE[0], height - top), min(_TILE[1], width - left)
        for row in my_rows(rows + 2 * _APRON):
            y = _mirrored(top + row - _APRON, height)
            for column in my_columns(columns + 2 * _APRON):
                x = _mirrored(left + column - _APRON, width)
                orientation = 2 * (y & 1) + (x & 1)
                if orientation or last:
                    band = _band(bands, level, orientation)
                    value = coefficients[channel, bands[band, START] + (y >> 1) * bands[band, WIDTH] + (x >> 1)]
                    index = _quantized(value, table[which, band, SCALE], table[which, band, ROUNDING])
                    shift = table[which, band, SHIFT + part]
                    value = _dequantized(index, table[which, band, STEP], np.float32(1 - part), shift)
                else:
                    value = lows[plane, y >> 1, x >> 1]
                tile[row, column] = rounded_product(value, gains[level, 1, orientation])
        barrier()
        if width > 1:
            _lift(tile, rows + 2 * _APRON, columns + 2 * _APRON, 0, True)
        if height > 1:
            _lift(tile, rows + 2 * _APRON, columns + 2 * _APRON, 1, True)
        for row in my_rows(rows):
            for column in my_columns(columns):
                out[plane, top + row, left + column] = tile[row + _APRON, column + _APRON]
        barrier()
