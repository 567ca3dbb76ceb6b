"""Pictures as video frames and back: full-range BT.601 YCbCr (ITU-T T.871), with chroma sited between the lumas."""

import numpy as np
from numpy.typing import NDArray

from codec.files.y4m import Frame, plane_shapes
from metrics.core.picture import Picture

Plane = NDArray[np.float64]

_RED, _BLUE = 0.299, 0.114
_GREEN = 1 - _RED - _BLUE


def _rounded(values: Plane, peak: int) -> Picture:
    return Picture(np.floor(values + 0.5).clip(0, peak).astype(np.uint16), peak)


def _shrink(plane: Plane, shape: tuple[int, int]) -> Plane:
    """The mean of each pair, along each axis that `shape` halves."""
    for axis, size in enumerate(shape):
        if size != plane.shape[axis]:
            first = 2 * np.arange(size)
            plane = (plane.take(first, axis) + plane.take(first + 1, axis, mode="clip")) / 2
    return plane


def _enlarge(plane: Plane, shape: tuple[int, int]) -> Plane:
    """Linear interpolation, along each axis that `shape` doubles."""
    for axis, size in enumerate(shape):
        if size != plane.shape[axis]:
            nearest, odd = np.divmod(np.arange(size), 2)
            plane = 0.75 * plane.take(nearest, axis) + 0.25 * plane.take(nearest + 2 * odd - 1, axis, mode="clip")
    return plane


def to_frame(picture: Picture, subsampling: str) -> Frame:
    """The Y plane is the picture's luma. A grey picture gets neutral chroma, unless `subsampling` is "mono"."""
    planes = [picture.luma()]
    for index, shape in enumerate(plane_shapes(picture.width, picture.height, subsampling)[1:]):
        chroma = np.zeros(shape)
        if picture.channels == 3:
            red, green, blue = np.moveaxis(picture.samples.astype(np.float64), -1, 0)
            primary, weight = (blue, _BLUE) if index == 0 else (red, _RED)
            chroma = _shrink((primary - (_RED * red + _GREEN * green + _BLUE * blue)) / (2 - 2 * weight), shape)
        planes.append(_rounded(chroma + (picture.peak + 1) // 2, picture.peak))
    return Frame(tuple(planes), subsampling, full_range=True)


def from_frame(frame: Frame) -> Picture:
    """RGB, or grey for a frame with no chroma."""
    luma, *chroma = frame.planes
    if not chroma:
        return luma
    cb, cr = (
        _enlarge(plane.samples.astype(np.float64) - (luma.peak + 1) // 2, (luma.height, luma.width)) for plane in chroma
    )
    red, blue = luma.samples + (2 - 2 * _RED) * cr, luma.samples + (2 - 2 * _BLUE) * cb
    green = (luma.samples - _RED * red - _BLUE * blue) / _GREEN
    return _rounded(np.dstack([red, green, blue]), luma.peak)
