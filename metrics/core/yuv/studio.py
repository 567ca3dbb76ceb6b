"""The planes that a metric which is defined on YCbCr gets of an RGB or grey picture."""

import numpy as np

from metrics.core.compiling.jit import kernel
from metrics.core.picture import Picture, Samples
from metrics.core.yuv.format import PixelFormat
from metrics.core.yuv.picture import YuvPicture


@kernel()
def _convert(flat: Samples, peak: float, gain: float, y: Samples, cb: Samples, cr: Samples) -> None:
    """Every number but the quotients is whole, and exact in float64, so halves round up without fail."""
    for i in range(len(y)):
        red, green, blue = (
            np.float64(flat[np.uint64(3 * i)]),
            np.float64(flat[np.uint64(3 * i + 1)]),
            np.float64(flat[np.uint64(3 * i + 2)]),
        )
        luma = 2126 * red + 7152 * green + 722 * blue
        y[i] = np.int32(gain * 219 * luma / (10000 * peak) + (gain * 16 + 0.5))
        cb[i] = np.int32(gain * 224 * (10000 * blue - luma) / (18556 * peak) + (gain * 128 + 0.5))
        cr[i] = np.int32(gain * 224 * (10000 * red - luma) / (15748 * peak) + (gain * 128 + 0.5))


def studio_planes(picture: Picture) -> YuvPicture:
    """Limited-range BT.709 without subsampling, of 8 bits, or of 10 for a deeper picture.

    It is `YuvPicture.from_picture` for that one format, at a speed that suits every point of a sweep.
    """
    bits, kind = (8, np.uint8) if picture.bit_depth <= 8 else (10, np.uint16)
    if picture.channels == 1:
        mono = PixelFormat("400", bits, "bt709", "limited")
        levels = Picture(np.resize(np.arange(picture.peak + 1), (picture.peak // 256 + 1, 256)), picture.peak)
        return YuvPicture([YuvPicture.from_picture(levels, mono).arrays[0].take(picture.samples)], mono, picture)
    planes = np.empty((3, picture.height, picture.width), kind)
    _convert(picture.samples.ravel(), float(picture.peak), 2.0 ** (bits - 8), *planes.reshape(3, -1))
    return YuvPicture(list(planes), PixelFormat("444", bits, "bt709", "limited"), picture)
