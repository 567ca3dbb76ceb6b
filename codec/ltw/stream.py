"""The container of `ltw`, version 1.

A varint has 7 bits a byte, lowest first, with the top bit set if another byte follows. Other fields are little-endian.

    magic                3 bytes     LTW
    version              1 byte      1
    length               varint      the bytes from the flags to the end of the payload
    flags                varint      bits 0-1: CSF (0 none, 1 2013, 2 2017); 2: colour; 3: raw signs; 4: two contexts;
                                     5: step map; 6: adaptive transform. Anything else is refused
    width, height, peak  3 varints
    Δ, ξ + ρ, δ          3 float32
    edge threshold       1 byte      with bit 6
    block side           varint      with bit 5: even, or 0 for no blocks
    length of the map    varint      with bit 5
    map                              with bit 5: one range code, defined by `codec.ltw.spatial.step_map`
    payload                          one range code, defined by `codec.ltw.entropy`
    checksum             uint32      zlib's CRC-32 of all that precedes it

The size limits are checked before anything is allocated. `tests/codec/ltw/fuzz.py` feeds the decoder mangled streams
with valid checksums, with Numba's bounds checks on.
"""

import struct
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np

from codec.base import CodecError
from codec.ltw.quantizer.dead_zone import MAX_STEP, MIN_STEP, MIN_XI, Quantizer
from metrics.core.picture import MAX_SIDE, check_size

MAGIC = b"LTW"
VERSION = 1
# More than the largest picture takes, at 16 bits in colour.
MAX_STREAM_BYTES = 1 << 31

# The flags are a varint, so later versions can add any number of them at no cost to streams that use none.
_CSF_MASK, _COLOR, _RAW_SIGNS, _TWO_CONTEXTS = 0b11, 1 << 2, 1 << 3, 1 << 4
_STEP_MAP, _ADAPTIVE = 1 << 5, 1 << 6
_KNOWN_FLAGS = _CSF_MASK | _COLOR | _RAW_SIGNS | _TWO_CONTEXTS | _STEP_MAP | _ADAPTIVE
_CSF_CODES = ("none", "2013", "2017")

_QUANTIZER = struct.Struct("<fff")
_CHECKSUM = struct.Struct("<I")
_LONGEST_VARINT = 5


class StreamError(CodecError):
    """Bytes that cannot be decoded."""


class ForeignStreamError(StreamError):
    """Not an ltw stream, or one from a later release."""


class CutStreamError(StreamError):
    def __init__(self, detail: str) -> None:
        super().__init__(f"the stream is cut short: {detail}. Copy or encode it again.")


class DamagedStreamError(StreamError):
    def __init__(self, detail: str) -> None:
        super().__init__(f"the stream is damaged: {detail}. Copy or encode it again.")


@dataclass(frozen=True, slots=True)
class Frame:
    """A picture, apart from its samples."""

    height: int
    width: int
    channels: int
    peak: int


@dataclass(frozen=True, slots=True)
class CodedMap:
    """A step map as it travels. `step_map.py` reads and writes the code."""

    block_side: int
    code: bytes


@dataclass(frozen=True)
class Stream:
    """All that a stream holds but δ, which changes neither the payload nor the length under the 9/7 transform.

    A stream of the adaptive transform must be packed with the δ that it was coded for.
    """

    frame: Frame
    quantizer: Quantizer
    sign_coding: bool
    payload: bytes
    two_contexts: bool = False
    step_map: CodedMap | None = None
    edge_threshold: int | None = None
    """That of the adaptive transform. None for 9/7."""

    @cached_property
    def size_bytes(self) -> int:
        return len(self._header(0)) + len(self.payload) + _CHECKSUM.size

    def pack(self, delta: float) -> bytes:
        body = self._header(delta) + self.payload
        return body + _CHECKSUM.pack(zlib.crc32(body))

    def _header(self, delta: float) -> bytes:
        frame, quantizer = self.frame, self.quantizer
        flags = _CSF_CODES.index(quantizer.csf) | _COLOR * (frame.channels == 3) | _RAW_SIGNS * (not self.sign_coding)
        flags |= _TWO_CONTEXTS * self.two_contexts
        flags |= _STEP_MAP * (self.step_map is not None) | _ADAPTIVE * (self.edge_threshold is not None)
        fields = b"".join(map(_varint, (flags, frame.width, frame.height, frame.peak)))
        fields += _QUANTIZER.pack(quantizer.step, quantizer.xi, delta)
        if self.edge_threshold is not None:
            fields += bytes([self.edge_threshold])
        if self.step_map is not None:
            fields += _varint(self.step_map.block_side) + _varint(len(self.step_map.code)) + self.step_map.code
        return MAGIC + bytes([VERSION]) + _varint(len(fields) + len(self.payload)) + fields


def unpack(data: bytes) -> tuple[Stream, float]:
    """The stream and its δ, with every field checked."""
    body = _checked_body(data)
    try:
        flags, position = _read_varint(body, 0)
        if flags & ~_KNOWN_FLAGS or flags & _CSF_MASK >= len(_CSF_CODES):
            raise ForeignStreamError(f"the stream uses unknown features (flags {flags:#x}). Upgrade evalpipe.")
        width, position = _read_varint(body, position)
        height, position = _read_varint(body, position)
        peak, position = _read_varint(body, position)
        step, xi, delta = _QUANTIZER.unpack_from(body, position)
        position += _QUANTIZER.size
        edge_threshold, position = (body[position], position + 1) if flags & _ADAPTIVE else (None, position)
        step_map, position = _read_map(body, position) if flags & _STEP_MAP else (None, position)
    except (IndexError, struct.error):
        raise DamagedStreamError("its header is incomplete") from None
    check_size(width, height)
    if not (1 <= peak <= 65_535 and np.float32(MIN_STEP) <= step <= MAX_STEP and MIN_XI <= xi <= 1 and 0 <= delta <= 1):
        raise DamagedStreamError(f"its header is out of range (peak {peak}, step {step:g}, xi {xi:g}, delta {delta:g})")
    frame = Frame(height, width, 3 if flags & _COLOR else 1, peak)
    quantizer = Quantizer(step, xi, _CSF_CODES[flags & _CSF_MASK])
    sign_coding, two_contexts = not flags & _RAW_SIGNS, bool(flags & _TWO_CONTEXTS)
    return Stream(frame, quantizer, sign_coding, body[position:], two_contexts, step_map, edge_threshold), delta


def _read_map(body: bytes, position: int) -> tuple[CodedMap, int]:
    side, position = _read_varint(body, position)
    length, position = _read_varint(body, position)
    if side & 1 or side > MAX_SIDE or position + length > len(body):
        raise DamagedStreamError(f"its step map is out of range (blocks of {side} pixels, {length:,} bytes)")
    return CodedMap(side, body[position : position + length]), position + length


def read_stream(file: BinaryIO) -> bytes:
    """A file's bytes, but hardly more than its header states: a wrong file may be huge."""
    head = file.read(len(MAGIC) + 1 + _LONGEST_VARINT)
    return head + file.read(max(_body_span(head)[1] + _CHECKSUM.size + 1 - len(head), 0))


def _body_span(data: bytes) -> tuple[int, int]:
    """Where the body starts and ends, from the first bytes."""
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise ForeignStreamError("this is not an ltw stream. Give a file that `evalpipe encode` wrote.")
    try:
        if (version := data[len(MAGIC)]) != VERSION:
            raise ForeignStreamError(
                f"the stream has format version {version}, and this release reads {VERSION}. Upgrade evalpipe."
            )
        length, start = _read_varint(data, len(MAGIC) + 1)
    except IndexError:
        raise CutStreamError(f"it has only {len(data)} bytes") from None
    if length > MAX_STREAM_BYTES:
        raise DamagedStreamError(f"its header states {length:,} bytes, and the limit is {MAX_STREAM_BYTES:,}")
    return start, start + length


def _checked_body(data: bytes) -> bytes:
    """What lies between the length and the checksum."""
    start, end = _body_span(data)
    expected = end + _CHECKSUM.size
    if len(data) < expected:
        raise CutStreamError(f"it has {len(data):,} of the {expected:,} bytes that its header states")
    if len(data) > expected:
        raise DamagedStreamError(f"it has more than the {expected:,} bytes that its header states")
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(data[:end]):
        raise DamagedStreamError("its checksum does not match")
    return data[start:end]


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _read_varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for place in range(_LONGEST_VARINT):
        byte = data[position + place]
        value |= (byte & 127) << 7 * place
        if byte < 128:
            return value, position + place + 1
    raise DamagedStreamError("a number in its header never ends")
