"""PNG. libpng decodes the pixels; the chunks around them are read here, since its binding does not show them."""

import struct
import zlib

import imagecodecs
import numpy as np

from codec.files.exif import exif_orientation
from codec.files.raster import (
    PROFILE_NOTE,
    TAG_NOTE,
    TRUNCATED,
    Raster,
    color_code_notes,
    is_grey,
    rescale,
    split_alpha,
    whole_bits,
)
from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples, check_size

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_PALETTE = 3
_SRGB_GAMUT = np.array([31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000])


def _chunks(data: bytes) -> dict[bytes, bytes]:
    """Each kind of chunk but the pixels, checked against its CRC: libpng would drop a damaged tRNS and go on."""
    found: dict[bytes, bytes] = {}
    position = len(SIGNATURE)
    while b"IEND" not in found:
        kind = data[position + 4 : position + 8]
        end = position + 8 + int.from_bytes(data[position : position + 4])
        if end + 4 > len(data):
            raise InputError(TRUNCATED)
        if kind != b"IDAT":
            if zlib.crc32(data[position + 4 : end]) != int.from_bytes(data[end : end + 4]):
                raise InputError(f"the PNG file is damaged: its {kind.decode('latin-1')!r} chunk fails its checksum.")
            found.setdefault(kind, data[position + 8 : end])
        position = end + 4
    return found


def _significant(samples: Samples, depth: int, bits: int) -> Samples | None:
    """The top `bits` of each sample, if the rest only pads them in one of the ways of the PNG standard, 12.4."""
    levels = np.arange(1 << bits, dtype=np.uint32)
    shifted = levels << (depth - bits)
    repeated = np.bitwise_or.reduce([shifted >> shift for shift in range(0, depth, bits)])
    scaled = rescale(levels, (1 << bits) - 1, (1 << depth) - 1)
    top: Samples = samples >> np.uint8(depth - bits)
    return top if any(np.array_equal(table[top], samples) for table in (scaled, repeated, shifted)) else None


def _color_notes(chunks: dict[bytes, bytes]) -> list[str]:
    """The chunks take precedence in this order (PNG, third edition, 4.3)."""
    if len(chunks.get(b"cICP", b"")) == 4:
        return color_code_notes(*chunks[b"cICP"][:2])
    if b"iCCP" in chunks or b"sRGB" in chunks:
        return [PROFILE_NOTE] * (b"iCCP" in chunks)
    notes = []
    if len(chunks.get(b"gAMA", b"")) == 4 and abs((gamma := int.from_bytes(chunks[b"gAMA"]) / 1e5) - 1 / 2.2) > 0.005:
        notes.append(TAG_NOTE.format(f"a transfer curve other than sRGB's (gamma {gamma:g})"))
    if len(chunks.get(b"cHRM", b"")) == 32 and np.abs(np.frombuffer(chunks[b"cHRM"], ">u4") - _SRGB_GAMUT).max() > 500:
        notes.append(TAG_NOTE.format("a gamut other than sRGB's"))
    return notes


def read_png(data: bytes) -> Raster:
    if len(data) < _HEADER_END:
        raise InputError(TRUNCATED)
    width, height, depth, color_type = struct.unpack_from(">IIBB", data, 16)
    check_size(width, height)
    chunks = _chunks(data)
    frames = int.from_bytes(chunks.get(b"acTL", b"")[:4])
    if frames > 1:
        raise InputError(f"it is an animation of {frames} frames. Save the frame that you want as a file of its own.")

    samples, alpha = split_alpha(imagecodecs.png_decode(data), 65_535 if depth == 16 else 255)
    notes = _color_notes(chunks)
    if color_type == _PALETTE:
        depth = 8
        if is_grey(np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)):
            samples = samples[..., 0]
    else:
        if depth < 8:
            samples = samples >> (8 - depth)  # libpng has stretched them to 8 bits.
        stated = set(chunks.get(b"sBIT", b"")[: 1 if samples.ndim == 2 else 3])
        if len(stated) == 1 and 0 < (bits := stated.pop()) < depth:
            top = _significant(samples, depth, bits)
            if top is None:
                notes.append(f"says that {bits} bits are significant, but uses all {depth}: read as {depth}-bit")
            else:
                notes.append(f"holds {bits} significant bits in {depth}: read as {bits}-bit")
                samples, depth = top, bits
    return Raster(Picture(samples, (1 << depth) - 1), alpha, exif_orientation(chunks.get(b"eXIf")), tuple(notes))


def _encode(samples: Samples, level: int) -> bytes:
    # imagecodecs leaves no room for each row's filter byte, which a narrow picture of noise needs.
    room = (samples.nbytes + len(samples)) * 9 // 8 + 1024
    return bytes(imagecodecs.png_encode(samples, level, out=room))


def write_png(picture: Picture, level: int = 6) -> bytes:
    """Depths other than 8 and 16 are stretched to the next of those, and an sBIT chunk keeps the true one."""
    bits = whole_bits(picture, "PNG")
    if bits in (8, 16):
        return _encode(picture.samples, level)
    stretched = rescale(picture.samples, picture.peak, 255 if bits < 8 else 65_535)
    data = _encode(stretched, level)
    body = b"sBIT" + bytes([bits] * picture.channels)
    chunk = picture.channels.to_bytes(4) + body + zlib.crc32(body).to_bytes(4)
    return data[:_HEADER_END] + chunk + data[_HEADER_END:]
