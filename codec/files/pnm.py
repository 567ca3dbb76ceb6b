"""Netpbm's PBM, PGM, PPM and PAM. Pillow rescales their samples, and so loses the peak."""

import re

import numpy as np

from codec.files.raster import CONVERT, TRUNCATED, Raster, split_alpha
from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples, check_size

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10}+)"
_END = rb"(?:#[^\r\n]*+)?\s"
_BITMAP_HEADER = re.compile(rb"P[14]" + _NUMBER * 2 + _END)
_HEADER = re.compile(rb"P[2356]" + _NUMBER * 3 + _END)
_DAMAGED_HEADER = "the PNM header is damaged or cut short."


def _header(data: bytes) -> tuple[int, int, int, int, int]:
    """Width, height, channels, peak, and where the samples start."""
    if data.startswith(b"P7"):
        end = data.find(b"ENDHDR\n")
        fields = dict(re.findall(rb"^([A-Z]+)[ \t]+(\S+)", data[: max(end, 0)], re.M))
        numbers = [fields.get(name, b"") for name in (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL")]
        if not all(number.isdigit() for number in numbers):
            raise InputError(_DAMAGED_HEADER)
        width, height, channels, peak = map(int, numbers)
        kind = fields.get(b"TUPLTYPE", b"").decode("latin-1")
        if not 1 <= channels <= 4 or kind.removesuffix("_ALPHA") not in ("", "BLACKANDWHITE", "GRAYSCALE", "RGB"):
            raise InputError(f"it holds {channels} channels of the type {kind!r}. {CONVERT}")
        return width, height, channels, peak, end + len(b"ENDHDR\n")
    match = _BITMAP_HEADER.match(data) or _HEADER.match(data)
    if match is None:
        raise InputError(_DAMAGED_HEADER)
    width, height, peak = [*map(int, match.groups()), 1][:3]
    return width, height, 3 if data[1:2] in b"36" else 1, peak, match.end()


def _plain(text: bytes, count: int, bitmap: bool) -> tuple[Samples, bytes]:
    """The first `count` decimal samples, and any image that follows them."""
    text, mark, rest = re.sub(rb"#[^\r\n]*", b"", text).partition(b"P")
    if text.translate(None, b"0123456789 \t\r\n\v\f"):
        raise InputError("the PNM file is damaged: its samples are not all numbers.")
    if bitmap:
        values = np.frombuffer(b"".join(text.split()), np.uint8) - np.uint8(ord("0"))
    else:
        values = np.fromstring(text.strip(), np.uint64, sep=" ")
    if values.size < count:
        raise InputError(TRUNCATED)
    return values[:count], mark + rest


def read_pnm(data: bytes) -> Raster:
    width, height, channels, peak, start = _header(data)
    check_size(width, height)
    if not 1 <= peak <= 65_535:
        raise InputError(f"its maximum value is {peak}, but PNM allows 1 to 65535.")
    kind, count = data[1:2], width * height * channels
    if kind in b"123":
        samples, rest = _plain(data[start:], count, bitmap=kind == b"1")
    else:
        stored = np.dtype(np.uint8 if peak < 256 else ">u2")
        items = height * -(-width // 8) if kind == b"4" else count
        end = start + items * stored.itemsize
        if end > len(data):
            raise InputError(TRUNCATED)
        if data[start - 1 : start + 1] == b"\r\n" and end + 1 == len(data):
            start += 1  # The header has Windows line ends: the LF is no sample.
        samples, rest = np.frombuffer(data, stored, items, start), data[end:]
        if kind == b"4":
            samples = np.unpackbits(samples.reshape(height, -1), axis=1, count=width)
    if re.match(rb"\s*P[1-7]\s", rest):
        raise InputError("it holds several images. Save the one that you want as a file of its own.")
    samples, alpha = split_alpha(samples.reshape(height, width, channels), peak)
    # In PBM, 1 is black.
    return Raster(Picture(samples ^ np.uint8(1) if kind in b"14" else samples, peak), alpha)


def write_pnm(picture: Picture, *, as_rgb: bool = False) -> bytes:
    """A binary PGM or PPM whose maximum value is the picture's peak. `as_rgb` makes a PPM of a grey picture too."""
    samples = np.dstack([picture.samples] * 3) if as_rgb and picture.channels == 1 else picture.samples
    header = f"P{5 if samples.ndim == 2 else 6}\n{picture.width} {picture.height}\n{picture.peak}\n"
    return header.encode() + samples.astype(np.uint8 if picture.peak < 256 else ">u2").tobytes()
