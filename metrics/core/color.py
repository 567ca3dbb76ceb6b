"""The planes of a colour picture."""

import numpy as np

from metrics.core.base import UndefinedMetricError
from metrics.core.picture import Picture
from metrics.core.yuv.picture import YuvPicture

# The rows of the full-range BT.601 matrix (ITU-T T.871) for Cb and Cr, in units of 2^-16. Each adds up to 0.
_CHROMA_ROWS = ((-11058, -21710, 32768), (32768, -27439, -5329))


def require_color(picture: Picture) -> None:
    """Raise `UndefinedMetricError` for a grey picture."""
    if picture.channels == 1:
        raise UndefinedMetricError(
            'the image is scored as grey, so it has no chroma: use a colour image and set color = "ycbcr"'
        )


def stored_plane(picture: YuvPicture, index: int) -> Picture:
    if index >= len(picture.planes):
        raise UndefinedMetricError("the planes are mono (4:0:0), or are scored on their luma alone")
    return picture.planes[index]


def ycbcr_plane(picture: Picture, index: int) -> Picture:
    """Y, Cb or Cr, for an `index` of 0, 1 or 2. A grey picture has only the first."""
    if index == 0:
        return picture.luma()
    require_color(picture)
    # The positive weight is one half and the negative ones add up to it, so even 16-bit sums fit in 32 bits.
    total = np.zeros(picture.samples.shape[:2], np.int32)
    for channel, weight in enumerate(_CHROMA_ROWS[index - 1]):
        total += picture.samples[..., channel] * np.int32(weight)
    rounded = ((total >> 15) + 1) >> 1
    return Picture(np.minimum(rounded + (picture.peak + 1) // 2, picture.peak), picture.peak)


def ycbcr_planes(picture: Picture) -> tuple[Picture, Picture, Picture]:
    """Full-range BT.601 Y, Cb and Cr at full resolution, rounded and clipped to the picture's own depth.

    Neutral chroma is 128 at 8 bits. Raises `UndefinedMetricError` for a grey picture.
    """
    return ycbcr_plane(picture, 0), ycbcr_plane(picture, 1), ycbcr_plane(picture, 2)
