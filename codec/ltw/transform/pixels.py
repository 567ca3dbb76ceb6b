"""From samples to the centred float32 planes that are transformed, and back. RGB becomes full-range BT.601 YCbCr."""

from collections.abc import Sequence

import numpy as np

from codec.ltw.transform.layout import Floats
from metrics.core.compiling.jit import borrowing_kernel, helper
from metrics.core.picture import Picture, Samples

_RED, _BLUE = 0.299, 0.114
_GREEN = 1 - _RED - _BLUE
_RUN = 2048
_CB_SPAN, _CR_SPAN = 2 * (1 - _BLUE), 2 * (1 - _RED)


@helper()
def centre_of(peak: int) -> np.float32:
    return np.float32((peak + 1) // 2)


@helper()
def to_ycbcr(red: np.float32, green: np.float32, blue: np.float32) -> tuple[np.float32, np.float32, np.float32]:
    # Written around green so that grey pixels get no chroma at all.
    luma = green + (np.float32(_RED) * (red - green) + np.float32(_BLUE) * (blue - green))
    return luma, (blue - luma) * np.float32(1 / _CB_SPAN), (red - luma) * np.float32(1 / _CR_SPAN)


@helper()
def to_rgb(luma: np.float32, cb: np.float32, cr: np.float32) -> tuple[np.float32, np.float32, np.float32]:
    green = luma - (np.float32(_BLUE * _CB_SPAN / _GREEN) * cb + np.float32(_RED * _CR_SPAN / _GREEN) * cr)
    return luma + np.float32(_CR_SPAN) * cr, green, luma + np.float32(_CB_SPAN) * cb


@helper()
def blended(base: np.float32, slope: np.float32, delta: np.float32) -> np.float32:
    return base + delta * slope


@helper()
def to_sample(value: np.float32, peak: int) -> np.int32:
    """Undo the centring, round half up and clip."""
    return np.int32(min(max(value + (centre_of(peak) + np.float32(0.5)), np.float32(0)), np.float32(peak)))


@borrowing_kernel
def _split_rgb(samples: Samples, peak: int, planes: Floats) -> None:
    for i in range(planes.shape[1]):
        luma, cb, cr = to_ycbcr(
            np.float32(samples[3 * i]), np.float32(samples[3 * i + 1]), np.float32(samples[3 * i + 2])
        )
        planes[0, i], planes[1, i], planes[2, i] = luma - centre_of(peak), cb, cr


@borrowing_kernel
def _blend_rgb(base: Floats, slope: Floats, delta: np.float32, peak: int, samples: Samples) -> None:
    for i in range(base.shape[1]):
        red, green, blue = to_rgb(
            blended(base[0, i], slope[0, i], delta),
            blended(base[1, i], slope[1, i], delta),
            blended(base[2, i], slope[2, i], delta),
        )
        samples[3 * i] = to_sample(red, peak)
        samples[3 * i + 1] = to_sample(green, peak)
        samples[3 * i + 2] = to_sample(blue, peak)


def split(picture: Picture, planes: Floats) -> None:
    """Fill a flat plane for each channel."""
    samples = picture.samples.reshape(-1)
    if picture.channels == 1:
        np.subtract(samples, centre_of(picture.peak), out=planes[0])
    else:
        _split_rgb(samples, picture.peak, planes)


@borrowing_kernel
def _blend_grey(base: Floats, slope: Floats, deltas: Floats, peak: int, pictures: Samples) -> None:
    """Each run of the planes serves every δ while it is in the first-level cache."""
    # The second clip changes nothing, but lets the compiler narrow the integers with one saturating instruction.
    top = np.int32(np.iinfo(pictures.dtype).max)
    for start in range(0, base.shape[1], _RUN):
        bases, slopes = base[0, start : start + _RUN], slope[0, start : start + _RUN]
        for number in range(deltas.size):
            delta, samples = deltas[number], pictures[number, start : start + _RUN]
            for i in range(samples.size):
                samples[i] = min(max(to_sample(blended(bases[i], slopes[i], delta), peak), np.int32(0)), top)


def blend(base: Floats, slope: Floats, deltas: Sequence[float], peak: int, pictures: Samples) -> None:
    """Fill one of `pictures` for each δ. Its planes are base + δ slope."""
    flat = pictures.reshape(len(pictures), -1)
    if len(base) == 1:
        _blend_grey(base, slope, np.array(deltas, np.float32), peak, flat)
    for delta, samples in zip(deltas if len(base) > 1 else (), flat, strict=False):
        _blend_rgb(base, slope, np.float32(delta), peak, samples)
