"""JPEG 2000 as JP2 or a raw codestream, by OpenJPEG, and PGX, the format of its conformance images."""

import re
import struct

import imagecodecs
import numpy as np

from codec.files.boxes import first_boxes
from codec.files.raster import CONVERT, LOSSY_NOTE, PROFILE_NOTE, TRUNCATED, Raster, split_alpha
from metrics.core.errors import InputError
from metrics.core.picture import Picture, check_size

_SRGB, _GREY, _SYCC = 16, 17, 18
_CODING_STYLE, _START_OF_TILE, _END = b"\xff\x52", b"\xff\x90", b"\xff\xd9"
_PGX_HEADER = re.compile(rb"PG[ \t]+(ML|LM)[ \t]+([+-]?)[ \t]*(\d{1,2})[ \t]+(\d{1,6})[ \t]+(\d{1,6})[ \t]*\r?\n")


def _is_irreversible(stream: memoryview) -> bool:
    """By the wavelet that the COD marker names (ITU-T T.800, Table A.20)."""
    at = 2
    while (marker := stream[at : at + 2]) not in (_START_OF_TILE, b""):
        if marker == _CODING_STYLE:
            return stream[at + 13] == 0
        at += 2 + int.from_bytes(stream[at + 2 : at + 4])
    return False


def read_jpeg2000(data: bytes) -> Raster:
    stream, notes, space = memoryview(data), [], _SRGB
    if not data.startswith(b"\xff\x4f"):
        top = first_boxes(data)
        stream, header = top[b"jp2c"], first_boxes(top[b"jp2h"])
        space = int.from_bytes(header[b"colr"][3:7]) if header[b"colr"][0] == 1 else _SRGB
        notes += [] if header[b"colr"][0] == 1 else [PROFILE_NOTE]
        if b"pclr" in header or space not in (_SRGB, _GREY, _SYCC):
            raise InputError(f"it has a palette, or a colour space other than grey, RGB and sYCC. {CONVERT}")
    right, bottom, left, top_edge = struct.unpack_from(">4I", stream, 8)
    check_size(right - left, bottom - top_edge)
    components = set(struct.iter_unpack("3B", stream[42 : 42 + 3 * int.from_bytes(stream[40:42])]))
    depths = {depth + 1 for depth, _, _ in components}
    if len(depths) > 1 or max(depths) > 16 or int.from_bytes(stream[40:42]) > 4:
        raise InputError(f"its channels are signed, more than four, of unlike depths or over 16 bits. {CONVERT}")
    if len(components) > 1:
        raise InputError(f"its chroma is subsampled. {CONVERT}")
    if _END not in bytes(stream[-16:]):
        raise InputError(TRUNCATED)
    peak = (1 << max(depths)) - 1
    color, alpha = split_alpha(imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1), peak)
    notes += [LOSSY_NOTE.format("JPEG 2000")] * _is_irreversible(stream)
    return Raster(Picture(color, peak), alpha, notes=tuple(notes))


def read_pgx(data: bytes) -> Raster:
    if not (header := _PGX_HEADER.match(data)):
        raise InputError("the PGX header is damaged or cut short.")
    bits, width, height = map(int, header.groups()[2:])
    if header[2] == b"-" or not 1 <= bits <= 16:
        raise InputError(f"its samples are signed, or not of 1 to 16 bits. {CONVERT}")
    check_size(width, height)
    stored = np.dtype("u1" if bits <= 8 else ">u2" if header[1] == b"ML" else "<u2")
    if len(data) - header.end() < width * height * stored.itemsize:
        raise InputError(TRUNCATED)
    samples = np.frombuffer(data, stored, width * height, header.end())
    return Raster(Picture(samples.reshape(height, width), (1 << bits) - 1))
