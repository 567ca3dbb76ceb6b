"""Raw planar YUV: Y, Cb and Cr, in little-endian words above 8 bits, and nothing that says so."""

import re
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np

from metrics.core.errors import InputError
from metrics.core.picture import check_size
from metrics.core.yuv.format import Chroma, Matrix, PixelFormat, Range, Siting
from metrics.core.yuv.picture import YuvPicture

_SIZE = re.compile(r"(?<!\d)(\d{1,5})[x×](\d{1,5})(?!\d)(?:p\d*)?")
_NAMED_SIZES = {
    "qcif": (176, 144), "cif": (352, 288), "4cif": (704, 576), "720p": (1280, 720), "1080p": (1920, 1080),
    "2160p": (3840, 2160),
}  # fmt: skip
_COMMON_SIZES = (*_NAMED_SIZES.values(), (416, 240), (832, 480), (768, 512), (1024, 768), (2560, 1600), (4096, 2160))
_DEPTH = r"(?P<bits>8|9|1[0-6])"
# Each is a whole word of the name.
_WORDS = [
    re.compile(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d])")
    for pattern in (
        rf"(?:yuv(?P<full>j)?|ycbcr|[pi]|cf?)?(?P<chroma>400|420|422|444)(?:p?{_DEPTH}(?:le|b|bits?)?|p)?",
        rf"(?P<grey>gr[ae]y|mono)(?:{_DEPTH}(?:le)?)?",
        rf"{_DEPTH}[-_ ]?(?:b|bits?|bpc|bpp)",
        rf"(?:b|bit|bd){_DEPTH}",
        r"(?:bt|rec)\.?(?P<matrix>601|709|2020)",
        r"(?P<full>full)[-_ ]?range",
    )
]
_NOT_PLANAR = re.compile(
    r"(?<![a-z\d])(nv12|nv21|nv16|yv12|yuyv(?:422)?|yuy2|uyvy(?:422)?|v210|p01[026](?:le)?|\w*p1\dbe)(?![a-z\d])"
)


def parse_size(text: str) -> tuple[int, int]:
    if not (match := _SIZE.fullmatch(text.strip().lower())):
        raise InputError(f"{text!r} is no size. Give the width and the height, as in 1920x1080.")
    check_size(int(match[1]), int(match[2]))
    return int(match[1]), int(match[2])


@dataclass(frozen=True)
class Geometry:
    """What is known of a file's planes from outside it."""

    size: tuple[int, int] | None = None
    chroma: Chroma | None = None
    bits: int | None = None
    matrix: Matrix | None = None
    range: Range | None = None
    chroma_siting: Siting | None = None

    @classmethod
    def given(cls, size: str | None, pixel_format: str | None, **others: Any) -> Self:
        """From a study's keys or a command's flags."""
        named = PixelFormat.named(pixel_format) if pixel_format else None
        own = cls(parse_size(size) if size else None, **others)
        if named is None:
            return own
        return replace(
            own, chroma=named.chroma, bits=named.bits, range=own.range or ("full" if named.range == "full" else None)
        )

    @classmethod
    def of(cls, width: int, height: int, pixel_format: PixelFormat) -> Self:
        return cls((width, height), **vars(pixel_format))

    @classmethod
    def in_name(cls, name: str) -> Self:
        """Of two words for one thing the later counts, and 400, grey and mono count only after the size.

        >>> Geometry.in_name("Park_400_1920x1080_50_10bit_422").pixel_format.name
        'yuv422p10le'
        """
        text, found = name.lower(), dict[str, Any]()
        sizes = [(match.end(), (int(match[1]), int(match[2]))) for match in _SIZE.finditer(text)]
        for word, size in _NAMED_SIZES.items() if not sizes else ():
            sizes += [(match.end(), size) for match in re.finditer(rf"(?<![a-z\d]){word}\d*(?![a-z\d])", text)]
        end, found["size"] = max(sizes, default=(0, None))
        matches = (
            match for word in _WORDS for match in word.finditer(_SIZE.sub(lambda size: "_" * len(size[0]), text))
        )
        for match in sorted(matches, key=lambda match: match.start()):
            parts = {key: value for key, value in match.groupdict().items() if value}
            if match.start() < end and match[0] in ("400", "gray", "grey", "mono"):
                continue
            found |= {"chroma": parts.get("chroma", "400")} if parts.keys() & {"chroma", "grey"} else {}
            found |= {"bits": int(parts["bits"])} if "bits" in parts else {}
            found |= {"matrix": f"bt{parts['matrix']}"} if "matrix" in parts else {}
            found |= {"range": "full"} if "full" in parts else {}
        return cls(**found)

    def over(self, other: Self) -> Self:
        """This, and what only the other knows."""
        return replace(other, **{field.name: value for field in fields(self) if (value := getattr(self, field.name))})

    @property
    def pixel_format(self) -> PixelFormat:
        return PixelFormat(**{name: value for name, value in vars(self).items() if value and name != "size"})

    def fits(self, size_bytes: int) -> bool:
        return self.size is not None and self.pixel_format.frame_bytes(*self.size) == size_bytes


def _misfit(geometry: Geometry, size_bytes: int) -> InputError:
    formats = [PixelFormat(chroma, bits) for chroma in get_args(Chroma) for bits in (8, 10)]
    stated, size = geometry.pixel_format, geometry.size
    sizes = [own for own in _COMMON_SIZES if stated.frame_bytes(*own) == size_bytes]
    fitting = [f"{width}x{height} {stated.name}" for width, height in sizes]
    if size is None:
        problem = "its name does not give its size"
    else:
        frame_bytes, shown = stated.frame_bytes(*size), f"{size[0]}x{size[1]}"
        problem = f"it has {size_bytes:,} bytes, but a frame of {shown} {stated.name} has {frame_bytes:,}"
        fitting[:0] = [f"{shown} {own.name}" for own in formats if own.frame_bytes(*size) == size_bytes]
        if size_bytes and size_bytes % frame_bytes == 0:
            fitting.append(
                f"{size_bytes // frame_bytes} frames, of which only one can be an image (head -c {frame_bytes})"
            )
        elif not fitting:
            lengths = ", ".join(f"{own.name} {own.frame_bytes(*size):,}" for own in formats if own.name != stated.name)
            problem += f" ({lengths})"
    would_fit = f"Its length would fit {', or '.join(fitting)}. " if fitting else ""
    return InputError(
        f"{problem}. {would_fit}Name it like "
        "name_1920x1080_10bit_420.yuv, or give size and pixel_format: in a study's table [yuv], or to `score` as flags."
    )


def planes_of(data: bytes, width: int, height: int, pixel_format: PixelFormat) -> YuvPicture:
    """`data` has the length of one frame."""
    samples, planes = np.frombuffer(data, "u1" if pixel_format.bits == 8 else "<u2"), []
    if (most := int(samples.max())) > pixel_format.peak:
        raise InputError(
            f"it has samples of up to {most}, more than {pixel_format.name} can. It is deeper, or 8-bit, or big-endian."
        )
    for rows, columns in pixel_format.shapes(width, height):
        plane, samples = np.split(samples, [rows * columns])
        planes.append(plane.reshape(rows, columns))
    return YuvPicture(planes, pixel_format)


def read_raw(path: Path, given: Geometry) -> tuple[YuvPicture, list[str]]:
    """One frame, and notes. What the name says counts first, unless only `given` fits the file's length."""
    if packed := _NOT_PLANAR.search(path.stem.lower()):
        raise InputError(
            f"by its name it is {packed[0]}, and only planar Y, Cb, Cr is read. Convert it to yuv420p or the like."
        )
    named, size_bytes = Geometry.in_name(path.stem), path.stat().st_size
    geometry = next((one for one in (named.over(given), given.over(named)) if one.fits(size_bytes)), None)
    if geometry is None or geometry.size is None:
        raise _misfit(named.over(given), size_bytes)
    check_size(*geometry.size)
    picture = planes_of(path.read_bytes(), *geometry.size, geometry.pixel_format)
    notes = []
    if named.over(given) != given.over(named):
        by = "its name says" if geometry == named.over(given) else "was given, since its name does not fit its length"
        notes.append(f"is read as {picture.width}x{picture.height} {picture.pixel_format}, as {by}")
    return picture, notes


def write_raw(picture: YuvPicture) -> bytes:
    return b"".join(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes() for array in picture.arrays)
