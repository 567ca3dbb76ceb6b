"""JPEG XL. libjxl decodes the pixels, upright; the headers are read here, since its binding does not show them."""

from dataclasses import dataclass, replace

import imagecodecs

from codec.files.boxes import first_boxes
from codec.files.raster import ANIMATION, CONVERT, LOSSY_NOTE, PROFILE_NOTE, Raster, color_code_notes, split_alpha
from metrics.core.errors import InputError
from metrics.core.picture import Picture, check_size

_HEAD_BYTES = 4096
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_D65, _SRGB_PRIMARIES, _SRGB_CURVE, _OTHER = 1, 1, 13, 255


class _Bits:
    """The fields of ISO/IEC 18181-1, 9.2."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._rest = int.from_bytes(data[:_HEAD_BYTES], "little")

    def take(self, count: int) -> int:
        self._rest, value = divmod(self._rest, 1 << count)
        return value

    def choice(self, *choices: tuple[int, int]) -> int:
        """U32: each choice is an offset, and a number of bits to add."""
        offset, count = choices[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.choice((0, 0), (1, 0), (2, 4), (18, 6))

    def size(self, small: tuple[tuple[int, int], ...] = (), large: tuple[tuple[int, int], ...] = ()) -> tuple[int, int]:
        """A SizeHeader, or with the two sets of choices a PreviewHeader."""
        in_eights = self.take(1)

        def side() -> int:
            if in_eights:
                return 8 * (self.choice(*small) if small else 1 + self.take(5))
            return self.choice(*(large or ((1, 9), (1, 13), (1, 18), (1, 30))))

        height, ratio = side(), self.take(3)
        return (height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()), height

    def depth(self) -> int:
        if self.take(1):
            raise InputError(f"its samples are floating-point numbers, which have no stated peak. {CONVERT}")
        return self.choice((8, 0), (10, 0), (12, 0), (1, 6))


@dataclass(frozen=True)
class Header:
    bits: int = 8
    lossy: bool = True
    """It is coded in the XYB colour space, which lossless coding never is."""
    premultiplied: bool = False
    notes: tuple[str, ...] = ()


def _color_notes(bits: _Bits) -> list[str]:
    if bits.take(1):
        return []
    if bits.take(1):
        return [PROFILE_NOTE]
    space = bits.enum()
    if space > 1 or bits.enum() != _D65 or (space == 0 and bits.enum() != _SRGB_PRIMARIES):
        return color_code_notes(_OTHER, _SRGB_CURVE)
    if bits.take(1):
        return color_code_notes(_SRGB_PRIMARIES, _SRGB_CURVE if abs(bits.take(24) / 1e7 - 1 / 2.2) < 0.005 else _OTHER)
    return color_code_notes(_SRGB_PRIMARIES, bits.enum())


def _is_premultiplied(bits: _Bits) -> bool:
    """Reads one extra channel."""
    if bits.take(1):
        return False
    if bits.enum():
        raise InputError(f"it has an extra channel that is not alpha. {CONVERT}")
    bits.depth()
    bits.choice((0, 0), (3, 0), (4, 0), (1, 3))
    bits.take(8 * bits.choice((0, 0), (0, 4), (16, 5), (48, 10)))
    return bool(bits.take(1))


def read_header(data: bytes) -> Header:
    found = {} if data.startswith(b"\xff\x0a") else first_boxes(data)
    bits = _Bits((found[b"jxlc"] if b"jxlc" in found else found[b"jxlp"][4:] if found else memoryview(data))[2:])
    check_size(*bits.size())
    if bits.take(1):
        return Header()
    if bits.take(1):
        bits.take(3)
        if bits.take(1):
            bits.size()
        if bits.take(1):
            bits.size(((16, 0), (32, 0), (1, 5), (33, 9)), ((1, 6), (65, 8), (321, 10), (1345, 12)))
        if bits.take(1):
            raise InputError(ANIMATION)
    depth = bits.depth()
    bits.take(1)
    premultiplied = [_is_premultiplied(bits) for _ in range(bits.choice((0, 0), (1, 0), (2, 4), (1, 12)))]
    if depth > 16 or len(premultiplied) > 1:
        raise InputError(f"it has more than 16 bits a sample, or several alpha channels. {CONVERT}")
    return Header(depth, bool(bits.take(1)) or b"jbrd" in found, any(premultiplied), tuple(_color_notes(bits)))


def read_jxl(data: bytes) -> Raster:
    header = read_header(data)
    if header.lossy and PROFILE_NOTE in header.notes and b"jbrd" not in data[:_HEAD_BYTES]:
        raise InputError(
            "it is lossy and has a colour profile, for which the decoder gives linear light. Convert it with djxl."
        )
    peak = (1 << header.bits) - 1
    color, alpha = split_alpha(imagecodecs.jpegxl_decode(data, numthreads=1), peak)
    notes = (*header.notes, *[LOSSY_NOTE.format("JPEG XL")] * header.lossy)
    return Raster(Picture(color, peak), alpha and replace(alpha, premultiplied=header.premultiplied), notes=notes)
