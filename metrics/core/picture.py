"""An image in memory, with the peak value that goes with it through every codec and metric."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.errors import InputError

Samples = NDArray[np.unsignedinteger[Any]]

MAX_SIDE = 65_535
MAX_PIXELS = 1 << 27

LUMA_CONVERSION = "bt601_full_range"


def check_size(width: int, height: int) -> None:
    """Refuse a size past the limits. Readers call this on a header, before they allocate."""
    if not (1 <= width <= MAX_SIDE and 1 <= height <= MAX_SIDE and width * height <= MAX_PIXELS):
        raise InputError(
            f"a size of {width}x{height} is outside the limits (sides of 1 to {MAX_SIDE:,}, "
            f"{MAX_PIXELS:,} pixels in all). Crop the image or cut it into tiles."
        )


@dataclass(frozen=True, eq=False)
class Picture:
    """Grey (height, width) or RGB (height, width, 3) samples from 0 to `peak`.

    The samples are C-contiguous: uint8 up to a peak of 255, uint16 above. The peak is never guessed from the type,
    since 10-bit and 16-bit images share one.
    """

    samples: Samples
    peak: int

    def __post_init__(self) -> None:
        given = np.asarray(self.samples)
        if given.ndim != 2 and (given.ndim != 3 or given.shape[2] != 3):
            raise InputError(f"a picture has the shape (height, width) or (height, width, 3), not {given.shape}.")
        check_size(given.shape[1], given.shape[0])
        if not 1 <= self.peak <= 65_535:
            raise InputError(f"a picture's peak is from 1 to 65535, not {self.peak}.")
        if given.dtype.kind not in "ui":
            raise InputError(f"a picture's samples are integers, not {given.dtype}. Round and clip them first.")
        limits = np.iinfo(given.dtype)
        if (limits.min < 0 and given.min() < 0) or (limits.max > self.peak and given.max() > self.peak):
            raise InputError(f"samples run from {given.min()} to {given.max()}, outside 0 to the peak {self.peak}.")
        dtype = np.uint8 if self.peak < 256 else np.uint16
        # Writable too: Numba would compile every kernel a second time for read-only arrays.
        object.__setattr__(self, "samples", np.require(given, dtype, ("C", "A", "W", "E")))

    @property
    def height(self) -> int:
        return int(self.samples.shape[0])

    @property
    def width(self) -> int:
        return int(self.samples.shape[1])

    @property
    def channels(self) -> int:
        return 1 if self.samples.ndim == 2 else 3

    @property
    def bit_depth(self) -> int:
        return self.peak.bit_length()

    def copy(self) -> "Picture":
        return Picture(self.samples.copy(), self.peak)

    def luma(self) -> "Picture":
        """Full-range BT.601 luma, rounded as Pillow's `convert("L")` does. A grey picture is its own luma."""
        if self.channels == 1:
            return self
        red, green, blue = (self.samples[..., channel].astype(np.uint32) for channel in range(3))
        return Picture((19595 * red + 38470 * green + 7471 * blue + 32768) >> 16, self.peak)
