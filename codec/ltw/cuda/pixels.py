"""From samples to planes and back, with the arithmetic of `codec.ltw.transform.pixels`."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from codec.ltw.transform import pixels
from metrics.core.device.jit import Int, Kernel, Pictures, Planes, device, locate, my_columns, my_jobs, my_rows, unfused

Numbers = Annotated[NDArray[np.int32], "int32[::1]"]
Deltas = Annotated[NDArray[np.float32], "float32[::1]"]

_TILE = (32, 64)

_centre_of = unfused(pixels.centre_of)
_to_ycbcr = unfused(pixels.to_ycbcr)
_to_rgb = unfused(pixels.to_rgb)
_blended = unfused(pixels.blended)
_to_sample = unfused(pixels.to_sample)


@Kernel
def split(samples: Pictures, peak: Int, planes: Planes) -> None:
    """Fill a centred plane for each channel of the first picture."""
    channels, height, width = planes.shape
    for job in my_jobs(1, height, width, _TILE):
        _, _, top, left = locate(job, height, width, _TILE)
        for row in my_rows(min(_TILE[0], height - top)):
            for column in my_columns(min(_TILE[1], width - left)):
                y, x = top + row, left + column
                first = np.float32(samples[0, y, x, 0])
                if channels == 3:
                    first, cb, cr = _to_ycbcr(first, np.float32(samples[0, y, x, 1]), np.float32(samples[0, y, x, 2]))
                    planes[1, y, x], planes[2, y, x] = cb, cr
                planes[0, y, x] = first - _centre_of(peak)


@device
def _value(planes: Planes, base: int, y: int, x: int, delta: np.float32) -> np.float32:
    return _blended(planes[base, y, x], planes[base + 1, y, x], delta)


@Kernel
def blend(planes: Planes, quantizers: Numbers, deltas: Deltas, peak: Int, pictures: Pictures) -> None:
    """Fill each picture from its δ and its quantizer's planes, as `synthesise` leaves them."""
    count, height, width, channels = pictures.shape
    for job in my_jobs(count, height, width, _TILE):
        picture, _, top, left = locate(job, height, width, _TILE)
        base, delta = 2 * channels * quantizers[picture], deltas[picture]
        for row in my_rows(min(_TILE[0], height - top)):
            for column in my_columns(min(_TILE[1], width - left)):
                y, x = top + row, left + column
                first = _value(planes, base, y, x, delta)
                if channels == 3:
                    cb, cr = _value(planes, base + 2, y, x, delta), _value(planes, base + 4, y, x, delta)
                    first, green, blue = _to_rgb(first, cb, cr)
                    pictures[picture, y, x, 1] = _to_sample(green, peak)
                    pictures[picture, y, x, 2] = _to_sample(blue, peak)
                pictures[picture, y, x, 0] = _to_sample(first, peak)
