"""Between RGB and YCbCr (ITU-T H.273, Eq. 23 to 40), with chroma resampled as FFmpeg's default bicubic filter does."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.picture import Picture, Samples
from metrics.core.yuv.format import LUMA_WEIGHTS, PixelFormat

Floats = NDArray[np.floating[Any]]

_BAND_PIXELS = 1 << 16
# Halves go up. In floating point an exact half may fall just short.
_HALF = 0.5 + 1e-9
_CUBIC = -0.6


def matrix_of(name: str) -> Floats:
    """From R, G and B of 0 to 1, to Y of 0 to 1 and Cb and Cr of -0.5 to 0.5."""
    red, blue = LUMA_WEIGHTS[name]
    luma = np.array([red, 1 - red - blue, blue])
    return np.array([luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)])


def levels(pixel_format: PixelFormat) -> tuple[Floats, Floats]:
    """The gain and the offset that take Y, Cb and Cr to samples."""
    unit = 1 << (pixel_format.bits - 8)
    if pixel_format.range == "full":
        return np.full(3, float(pixel_format.peak)), np.array([0.0, 128, 128]) * unit
    return np.array([219.0, 224, 224]) * unit, np.array([16.0, 128, 128]) * unit


def _bands(height: int, width: int) -> Iterator[slice]:
    rows = max(_BAND_PIXELS // width, 1)
    return (slice(top, top + rows) for top in range(0, height, rows))


def _rounded(values: Floats, peak: int) -> Samples:
    return np.asarray(np.floor(values + _HALF).clip(0, peak), np.uint8 if peak < 256 else np.uint16)


def _resampled(plane: Floats, axis: int, places: Floats, stretch: int) -> Floats:
    """Keys' cubic, `stretch` times as wide, at these places along an axis. The edge is repeated."""
    taps = np.floor(places).astype(np.intp) + np.arange(1 - 2 * stretch, 2 * stretch + 1)[:, None]
    x = np.abs(taps - places) / stretch
    near, far = ((_CUBIC + 2) * x - _CUBIC - 3) * x * x + 1, _CUBIC * (x - 1) * (x - 2) ** 2
    weights = (np.where(x <= 1, near, np.where(x < 2, far, 0)) / stretch).astype(np.float32)
    total = np.zeros([len(places) if own == axis else side for own, side in enumerate(plane.shape)], np.float32)
    for indices, weight in zip(taps, weights, strict=True):
        total += plane.take(indices, axis, mode="clip") * np.expand_dims(weight, 1 - axis)
    return total


def _halved_axes(pixel_format: PixelFormat) -> Iterator[tuple[int, float]]:
    """Each with the place of the first chroma sample among the lumas."""
    offsets = 0.5 * (pixel_format.chroma_siting != "topleft"), 0.5 * (pixel_format.chroma_siting == "center")
    return ((axis, offsets[axis]) for axis in (1, 0) if pixel_format.spans[axis] == 2)


def to_planes(picture: Picture, pixel_format: PixelFormat) -> list[Samples]:
    """A grey picture counts as three equal channels."""
    shapes, (gains, offsets) = pixel_format.shapes(picture.width, picture.height), levels(pixel_format)
    rows = matrix_of(pixel_format.matrix) * gains[:, None] / picture.peak
    rows = rows.sum(axis=1, keepdims=True) if picture.channels == 1 else rows
    samples, planes = np.atleast_3d(picture.samples), []
    for index, shape in enumerate(shapes):
        halved = list(_halved_axes(pixel_format)) if index else []
        plane = np.empty(shapes[0], np.float32 if halved else np.uint16)
        for band in _bands(*shapes[0]):
            values = samples[band] @ rows[index]
            plane[band] = values if halved else _rounded(values + offsets[index], pixel_format.peak)
        for axis, first in halved:
            plane = _resampled(plane, axis, first + 2.0 * np.arange(shape[axis]), 2)
        planes.append(_rounded(plane + offsets[index], pixel_format.peak) if halved else plane)
    return planes


def to_picture(planes: Sequence[Samples], pixel_format: PixelFormat, peak: int, channels: int) -> Picture:
    """RGB, or for one channel the grey that the luma stands for."""
    (gains, offsets), shape = levels(pixel_format), planes[0].shape
    whole: list[Any] = [planes[0]]
    for plane in planes[1:] if channels == 3 else ():
        chroma: Any = plane
        for axis, first in reversed(list(_halved_axes(pixel_format))):
            chroma = _resampled(chroma, axis, (np.arange(shape[axis]) - first) / 2, 1)
        whole.append(chroma)
    rows = (np.linalg.inv(matrix_of(pixel_format.matrix)) * peak / gains)[:channels, : len(whole)]
    samples = np.empty((*shape, channels), np.uint8 if peak < 256 else np.uint16)
    for band in _bands(*shape):
        samples[band] = _rounded((np.dstack([plane[band] for plane in whole]) - offsets[: len(whole)]) @ rows.T, peak)
    return Picture(samples if channels == 3 else samples[..., 0], peak)
