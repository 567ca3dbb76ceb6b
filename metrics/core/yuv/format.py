"""How YCbCr planes are laid out, and what their samples mean."""

import re
from dataclasses import dataclass
from typing import Literal, Self, get_args

from metrics.core.errors import InputError

Chroma = Literal["400", "420", "422", "444"]
Matrix = Literal["bt601", "bt709", "bt2020"]
Range = Literal["limited", "full"]
Siting = Literal["left", "center", "topleft"]

LUMA_WEIGHTS = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}
"""Of red and of blue (ITU-T H.273, Table 4)."""
_SPANS = {"400": (1, 1), "420": (2, 2), "422": (1, 2), "444": (1, 1)}
_NAME = re.compile(r"(?:gray|yuv(?P<full>j)?(?P<chroma>400|420|422|444)p)(?:(?P<bits>8|9|1[0-6])(?:le)?)?")


@dataclass(frozen=True)
class PixelFormat:
    """The defaults are the test conditions' matrix, and the range and siting of FFmpeg's conversion."""

    chroma: Chroma = "420"
    bits: int = 8
    matrix: Matrix = "bt709"
    range: Range = "limited"
    chroma_siting: Siting = "center"

    def __post_init__(self) -> None:
        for name, kind in (("chroma", Chroma), ("matrix", Matrix), ("range", Range), ("chroma_siting", Siting)):
            if getattr(self, name) not in get_args(kind):
                raise InputError(
                    f"{name} is one of {', '.join(map(repr, get_args(kind)))}, not {getattr(self, name)!r}."
                )
        if not 8 <= self.bits <= 16:
            raise InputError(f"planes have 8 to 16 bits a sample, not {self.bits}.")

    @classmethod
    def named(cls, name: str) -> Self:
        """From FFmpeg's name.

        >>> str(PixelFormat.named("yuv420p10le")), str(PixelFormat.named("yuvj444p"))
        ('yuv420p10le bt709 limited center', 'yuv444p bt709 full')
        """
        if not (match := _NAME.fullmatch(name.strip().lower())):
            raise InputError(
                f"{name!r} is no planar pixel format. Give yuv420p, yuv422p, yuv444p or gray, with a depth from "
                "9 to 16 as in yuv420p10le."
            )
        chroma: Chroma = match["chroma"] or "400"  # type: ignore[assignment]
        return cls(chroma, int(match["bits"] or 8), range="full" if match["full"] else "limited")

    @property
    def name(self) -> str:
        return ("gray" if self.chroma == "400" else f"yuv{self.chroma}p") + f"{self.bits}le" * (self.bits > 8)

    def __str__(self) -> str:
        return f"{self.name} {self.matrix} {self.range}" + f" {self.chroma_siting}" * (self.spans != (1, 1))

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @property
    def spans(self) -> tuple[int, int]:
        """How many luma samples one chroma sample spans, down and across."""
        return _SPANS[self.chroma]

    def shapes(self, width: int, height: int) -> list[tuple[int, int]]:
        """The height and width of each plane. Half of an odd side is rounded up."""
        down, across = self.spans
        return [(height, width), *[(-(-height // down), -(-width // across))] * (2 * (self.chroma != "400"))]

    def frame_bytes(self, width: int, height: int) -> int:
        return sum(rows * columns for rows, columns in self.shapes(width, height)) * (1 + (self.bits > 8))
