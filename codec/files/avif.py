"""AVIF. libavif decodes the pixels; the properties around them are read here, since its binding applies none."""

import struct

import imagecodecs
import numpy as np

from codec.files.boxes import boxes, first_boxes
from codec.files.raster import ANIMATION, LOSSY_NOTE, PROFILE_NOTE, Raster, color_code_notes, split_alpha
from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples, check_size


def _properties(meta: dict[bytes, memoryview]) -> tuple[list[tuple[bytes, memoryview]], list[tuple[bytes, memoryview]]]:
    """Those of the primary item, in the order in which they apply, and those of all items (ISO/IEC 23008-12, 9.3)."""
    primary, inner = int.from_bytes(meta[b"pitm"][4:]), first_boxes(meta[b"iprp"])
    every, links = list(boxes(inner[b"ipco"])), inner[b"ipma"]
    id_bytes, index_bytes, at = 4 if links[0] else 2, 1 + (links[3] & 1), 8
    for _ in range(int.from_bytes(links[4:8])):
        item, count, at = int.from_bytes(links[at : at + id_bytes]), links[at + id_bytes], at + id_bytes + 1
        places = range(at, at + count * index_bytes, index_bytes)
        if item == primary:
            indices = (int.from_bytes(links[one : one + index_bytes]) % (1 << (8 * index_bytes - 1)) for one in places)
            return [every[index - 1] for index in indices if index], every
        at = places.stop
    return [], every


def _transformed(samples: Samples, kind: bytes, content: memoryview) -> Samples:
    if kind == b"irot":
        return np.rot90(samples, content[0] & 3)
    if kind == b"imir":
        return np.flip(samples, content[0] & 1)
    numbers = struct.unpack(">IIIIiIiI", content)
    width, height, across, down = (top / bottom for top, bottom in zip(numbers[::2], numbers[1::2], strict=True))
    left, top = round((samples.shape[1] - width) / 2 + across), round((samples.shape[0] - height) / 2 + down)
    return samples[top : top + round(height), left : left + round(width)]


def read_avif(data: bytes) -> Raster:
    top = first_boxes(data)
    if b"moov" in top:
        raise InputError(ANIMATION)
    own, every = _properties(first_boxes(top[b"meta"][4:]))
    check_size(*struct.unpack_from(">II", dict(own)[b"ispe"], 4))
    flags = next(content[2] for kind, content in [*own, *every] if kind == b"av1C")
    bits = 8 if not flags & 0x40 else 12 if flags & 0x20 else 10
    samples, notes, lossless = imagecodecs.avif_decode(data, numthreads=1), [], False
    for kind, content in own:
        if kind == b"colr" and bytes(content[:4]) == b"nclx":
            primaries, transfer, matrix = struct.unpack_from(">HHH", content, 4)
            notes += color_code_notes(primaries, transfer)
            lossless = matrix == 0  # Encoders code RGB as it is only when they are to lose nothing.
        elif kind == b"colr":
            notes.append(PROFILE_NOTE)
        elif kind in (b"clap", b"irot", b"imir"):
            samples = _transformed(samples, kind, content)
            notes.append("is cropped, turned or mirrored as it asks to be")
    color, alpha = split_alpha(samples, (1 << bits) - 1)
    notes += [] if lossless else [LOSSY_NOTE.format("AVIF")]
    return Raster(Picture(color, (1 << bits) - 1), alpha, notes=tuple(dict.fromkeys(notes)))
