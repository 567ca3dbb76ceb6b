"""Sun raster. Pillow misreads 32-bit pixels, and the padding of rows that are run-length coded."""

import re
import struct

import numpy as np

from codec.files.raster import CONVERT, TRUNCATED, Alpha, Raster, is_grey
from metrics.core.errors import InputError
from metrics.core.picture import Picture, check_size

_HEADER = struct.Struct(">4x7I")
_RUN_LENGTH, _RGB_ORDER = 2, 3
_RUN = re.compile(rb"\x80(?:\x00|(.)(.))", re.S)


def _rows(body: bytes, kind: int, height: int, row_bytes: int) -> np.ndarray:
    """Each row is padded to 16 bits. Some writers leave the padding out of the runs, which only the length shows."""
    padded = row_bytes + row_bytes % 2
    if kind == _RUN_LENGTH:
        body = _RUN.sub(lambda run: run[2] * (run[1][0] + 1) if run[1] else b"\x80", body)
        padded = row_bytes if len(body) == height * row_bytes else padded
    if len(body) < height * padded:
        raise InputError(TRUNCATED)
    return np.frombuffer(body, np.uint8, height * padded).reshape(height, padded)[:, :row_bytes]


def read_sun(data: bytes) -> Raster:
    if len(data) < _HEADER.size:
        raise InputError(TRUNCATED)
    width, height, depth, _, kind, map_kind, map_bytes = _HEADER.unpack_from(data)
    check_size(width, height)
    if depth not in (1, 4, 8, 24, 32) or kind > _RGB_ORDER or (map_bytes and (map_kind != 1 or map_bytes > 768)):
        raise InputError(f"it is a Sun raster of a kind that is not read (type {kind}, {depth} bits). {CONVERT}")
    start = _HEADER.size + map_bytes
    rows = _rows(data[start:], kind, height, -(-width * depth // 8))
    if depth > 8:
        pixels = rows.reshape(height, width, -1)
        color, first = pixels[..., -3:] if kind == _RGB_ORDER else pixels[..., :-4:-1], pixels[..., 0]
        # The first of four bytes is padding, mostly 0, which some writers use for opacity.
        return Raster(Picture(color, 255), Alpha(first, 255) if depth == 32 and first.any() else None)
    if depth < 8:
        bits = np.unpackbits(rows, axis=1, count=width * depth).reshape(height, width, depth)
        rows = np.packbits(bits, axis=2)[..., 0] >> (8 - depth)
    if map_bytes:
        colors = np.frombuffer(data, np.uint8, map_bytes, _HEADER.size).reshape(3, -1).T
        return Raster(Picture((colors[:, 0] if is_grey(colors) else colors)[rows], 255))
    return Raster(Picture(1 - rows, 1) if depth == 1 else Picture(rows * (255 // ((1 << depth) - 1)), 255))
