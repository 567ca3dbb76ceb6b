"""Errors that no coding makes: the signs that a decoder's output was written or read by another convention.

Each suspected fault is applied to a sample of the original. It is named if the decoded picture has moved just that way,
and that accounts for a good part of its error.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from metrics.core.picture import Picture, Samples
from metrics.core.yuv.arithmetic import Floats, levels, matrix_of
from metrics.core.yuv.format import LUMA_WEIGHTS
from metrics.core.yuv.picture import YuvPicture

_SAMPLE_SIDE = 48
_WINDOW_SIDE = 128
_LEAST_SIDE = 16
# The most that may be left of the error's variance once the fault is allowed for.
_LEFT_BY_COLOR, _LEFT_BY_PLACE = 0.75, 0.5


def _sample(picture: Picture, channels: int, bits: int | None) -> Floats:
    """An even grid of pixels, as (rows, columns, channels) of RGB or grey from 0 to 1, neither clipped nor rounded.

    Planes count as shifted up from `bits`.
    """
    rows, columns = (
        np.linspace(0, side - 1, min(side, _SAMPLE_SIDE)).round().astype(int)
        for side in (picture.height, picture.width)
    )
    if not isinstance(picture, YuvPicture) or bits is None:
        return np.asarray(np.atleast_3d(picture.samples[np.ix_(rows, columns)]) / picture.peak)
    own = picture.pixel_format
    down, across = own.spans
    planes = [picture.arrays[0][np.ix_(rows, columns)]]
    planes += [plane[np.ix_(rows // down, columns // across)] for plane in picture.arrays[1:channels]]
    gains, offsets = (values[: len(planes)] for values in levels(replace(own, bits=bits)))
    values = (np.dstack(planes) / (1 << (own.bits - bits)) - offsets) / gains
    return np.asarray(values @ np.linalg.inv(matrix_of(own.matrix)).T if len(planes) == 3 else values)


def _color_faults(x: Floats, *, limited: bool, deeper_from: int | None) -> Iterator[tuple[str, Floats]]:
    """With `limited`, 0 and 1 stand for the ends of the limited range, and samples may lie beyond them."""
    low, high = (-16 / 219, 239 / 219) if limited else (0, 1)
    stretched, squeezed = (255 * x - 16) / 219, (219 * x + 16) / 255
    yield (
        "has its contrast stretched by 255/219, as when full-range samples are taken for limited-range",
        stretched.clip(low, high),
    )
    yield "has its contrast squeezed by 219/255, as when limited-range samples are taken for full-range", squeezed
    if deeper_from and not limited:
        yield "was stretched to its greater depth, where video codecs shift", x * (1 + 0.75 / ((1 << deeper_from) - 1))
    if x.shape[2] == 1:
        return
    for order in list(permutations(range(3)))[1:]:
        yield f"has its channels swapped, to {''.join('RGB'[i] for i in order)}", x[..., order]
    for made in LUMA_WEIGHTS:
        forward = matrix_of(made)
        yield (
            "has its channels Cb and Cr swapped",
            (x @ (np.linalg.inv(forward) @ forward[[0, 2, 1]]).T).clip(low, high),
        )
        for read in LUMA_WEIGHTS.keys() - {made}:
            text = "has the colours of another matrix, as when BT.601 is read as BT.709 or the other way round"
            yield text, (x @ (np.linalg.inv(matrix_of(read)) @ forward).T).clip(low, high)


def _window(picture: Picture, as_planes: bool) -> Floats:
    """The middle of the luma or the green, less its mean and at a variance of 1."""
    samples: Samples = picture.arrays[0] if as_planes and isinstance(picture, YuvPicture) else picture.samples
    top, left = (max(side - _WINDOW_SIDE, 0) // 2 for side in samples.shape[:2])
    window = np.atleast_3d(samples[top : top + _WINDOW_SIDE, left : left + _WINDOW_SIDE])
    values = window[..., window.shape[2] // 2].astype(float)
    return np.asarray((values - values.mean()) / (values.std() or 1))


def _displacement(x: Floats, y: Floats) -> tuple[float, str] | None:
    """By phase correlation, and then by the error that is left."""
    spectrum = np.fft.rfft2(y) * np.fft.rfft2(x).conj()
    peaks = np.fft.irfft2(spectrum / np.sqrt(np.abs(spectrum) + 1e-9), x.shape)
    down, right = (
        int((at + side // 2) % side - side // 2)
        for at, side in zip(np.unravel_index(peaks.argmax(), x.shape), x.shape, strict=True)
    )
    inner = tuple(slice(max(by, 0), side + min(by, 0)) for by, side in zip((down, right), x.shape, strict=True))
    before, after = (float(np.var((y - own)[inner])) for own in (x, np.roll(x, (down, right), (0, 1))))
    if not after < _LEFT_BY_PLACE * before:
        return None
    ways = [(right, "right", "left"), (down, "down", "up")]
    moves = " and ".join(f"{abs(by)} {forth if by > 0 else back}" for by, forth, back in ways if by)
    return after / before, f"is shifted, in pixels: {moves}"


def misreading(original: Picture, decoded: Picture) -> str | None:
    """What seems wrong with a decoded picture beyond its coding, as words that follow "the output"."""
    if min(original.width, original.height) < _LEAST_SIDE:
        return None
    bits, deeper_from, limited, channels = None, None, False, original.channels
    if isinstance(original, YuvPicture) and isinstance(decoded, YuvPicture):
        own = original.pixel_format
        decoded = YuvPicture(decoded.arrays, replace(own, bits=decoded.pixel_format.bits))
        bits, limited, channels = own.bits, own.range == "limited", len(original.planes)
        deeper_from = bits if decoded.pixel_format.bits > bits else None
    x, y = (_sample(picture, channels, bits) for picture in (original, decoded))
    error, found = y - x, []
    # A plain offset, as a quantizer that truncates gives, must not pass for any of these.
    if (variance := float(error.var())) < 1e-14:
        return None
    yardstick = float(np.mean(error**2))
    faults = [*_color_faults(x, limited=limited, deeper_from=deeper_from), ("is upside down", x[::-1])]
    if channels == 3 and np.ptp(y, axis=2).max() < 1e-9:
        faults += [("is grey, though the original is not", x @ matrix_of(name)[:1].T) for name in LUMA_WEIGHTS]
    for text, faulty in faults:
        move = faulty - x
        left = float(np.mean((y - faulty) ** 2)) / (yardstick if "depth" in text else variance)
        if left < _LEFT_BY_COLOR and 0.7 < np.vdot(error, move) / (np.vdot(move, move) or 1) < 1.3:
            found.append((left, text))
    found += filter(None, [_displacement(*(_window(picture, bits is not None) for picture in (original, decoded)))])
    return min(found)[1] if found else None
