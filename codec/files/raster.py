"""What an image file holds, before its transparency and orientation are dealt with."""

from dataclasses import dataclass

import numpy as np

from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples

PROFILE_NOTE = "has a colour profile, which is not applied: the stored samples are used"
LOSSY_NOTE = "is already a lossy {}, which favours codecs that resemble it"
TAG_NOTE = "declares {}, which is not applied: the stored samples are used"
ANIMATION = "it is an animation. Save the frame that you want as a file of its own."
TRUNCATED = "the file is cut short. Copy or download it again."
CONVERT = "Convert it to a grey or RGB PNG of 8 or 16 bits."


@dataclass(frozen=True, eq=False)
class Alpha:
    """Opacity, from 0 to `peak`."""

    samples: Samples
    peak: int
    premultiplied: bool = False

    @property
    def opaque(self) -> bool:
        return bool(self.samples.min() == self.peak)


@dataclass(frozen=True, eq=False)
class Raster:
    """A picture as it is stored. Each note completes a sentence that starts with the file's name."""

    picture: Picture
    alpha: Alpha | None = None
    orientation: int = 1
    """The EXIF and TIFF code: 1 is upright."""
    notes: tuple[str, ...] = ()


def split_alpha(samples: Samples, peak: int) -> tuple[Samples, Alpha | None]:
    """Grey or RGB samples, and the alpha that is the last of two or four channels."""
    if samples.ndim == 2:
        return samples, None
    channels = samples.shape[2]
    color = samples[..., 0] if channels < 3 else samples[..., :3]
    return color, Alpha(samples[..., -1], peak) if channels in (2, 4) else None


def color_code_notes(primaries: int, transfer: int) -> list[str]:
    """Of the code points of ITU-T H.273 that are neither unspecified nor, as near as matters, sRGB's."""
    curve = {8: "linear light", 16: "the PQ transfer curve", 18: "the HLG transfer curve"}.get(transfer)
    notes = [] if transfer in (1, 2, 4, 6, 13, 14, 15) else [curve or "a transfer curve other than sRGB's"]
    notes += [] if primaries in (1, 2) else ["a gamut other than sRGB's"]
    return list(map(TAG_NOTE.format, notes))


def is_grey(rgb: Samples) -> bool:
    return bool((rgb[..., :3] == rgb[..., :1]).all())


def rescale(samples: Samples, peak: int, new_peak: int) -> Samples:
    """Samples on another scale, rounded to the nearest."""
    scaled: Samples = (samples.astype(np.uint32) * new_peak + peak // 2) // peak
    return scaled.astype(np.uint8 if new_peak < 256 else np.uint16)


def whole_bits(picture: Picture, holder: str) -> int:
    """The picture's bit depth, for a format that knows only peaks of the form 2ⁿ − 1."""
    if picture.peak & (picture.peak + 1):
        raise InputError(f"{holder} cannot hold a peak of {picture.peak}, which is not 2^n - 1. PNM can.")
    return picture.bit_depth
