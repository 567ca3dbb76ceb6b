"""What JPEG AI's metrics are given: RGB rounded to 10 bits, then full-range BT.709 YUV rounded to 10 bits again."""

from collections.abc import Callable
from functools import cache

import numpy as np

from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import Floats
from metrics.core.light import as_channels
from metrics.core.picture import Picture, Samples
from metrics.core.sharing import shared

PEAK = 1023


@cache
def rgb_table(peak: int) -> Floats:
    """From 0 to 1. All is in float32, as in the framework, since that decides how near ties round."""
    return np.asarray(np.rint(np.arange(peak + 1, dtype=np.float32) / peak * PEAK) / PEAK, np.float32)


@kernel()
def _convert(samples: Samples, table: Floats, index: int, plane: Samples) -> None:
    last = samples.shape[2] - 1
    line = np.empty(samples.shape[1], np.float32)
    for row in range(len(plane)):
        given, out = samples[row], plane[row]
        for x in range(len(line)):
            red, green, blue = table[given[x, 0]], table[given[x, last // 2]], table[given[x, last]]
            line[x] = np.float32(0.2126) * red + np.float32(0.7152) * green + np.float32(0.0722) * blue
        channel, span = (last, np.float32(1.8556)) if index == 1 else (0, np.float32(1.5748))
        for x in range(len(line) if index else 0):
            line[x] = (table[given[x, channel]] - line[x]) / span + np.float32(0.5)
        for x in range(len(line)):
            out[x] = np.int32(np.rint(min(max(line[x], np.float32(0)), np.float32(1)) * np.float32(PEAK)))


def yuv_plane(samples: Samples, peak: int, index: int = 0) -> Samples:
    plane = np.empty(samples.shape[:2], np.uint16)
    _convert(as_channels(samples), rgb_table(peak), index, plane)
    return plane


def shared_plane(reference: Picture, index: int = 0) -> Callable[[Samples], Samples]:
    """`yuv_plane` of each distorted picture, made once for all metrics."""

    def convert(samples: Samples) -> Samples:
        return yuv_plane(samples, reference.peak, index)

    return shared((yuv_plane, index), lambda: convert)
