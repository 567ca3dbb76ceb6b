"""The feature similarity index with colour, FSIMc (Zhang et al. 2011), in IQA-pytorch's form."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from metrics.core.base import UndefinedMetricError
from metrics.core.light import as_channels
from metrics.core.picture import Picture, Samples
from metrics.jpegai.planes import rgb_table

Planes = NDArray[Any]

_YIQ = np.array([[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]], np.float32) * 255
_SCHARR = np.outer([3, 10, 3], [1, 0, -1]) / 16
_WAVELENGTHS = np.array([6, 12, 24, 48])
_NOISE_SPREAD = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7


def _yiq(samples: Samples, peak: int) -> Planes:
    """Shrunk until the shorter side is near 256."""
    step, channels = max(1, round(min(samples.shape[:2]) / 256)), as_channels(samples)
    height, width = (side // step for side in samples.shape[:2])
    parts = (channels[row::step, column::step][:height, :width] for row in range(step) for column in range(step))
    rgb = np.broadcast_to(sum(rgb_table(peak)[part] for part in parts), (height, width, 3))
    return np.asarray(np.tensordot(_YIQ / step**2, rgb, (1, 2)))


def _filters(height: int, width: int) -> Planes:
    """Log-Gabor filters, by direction and wavelength."""
    down, across = fft.fftfreq(height)[:, None], fft.fftfreq(width)
    radius = np.hypot(down * height / (height - height % 2), across * width / (width - width % 2))
    radius[0, 0] = 1
    rings = np.exp(-(np.log(radius * _WAVELENGTHS[:, None, None]) ** 2) / (2 * math.log(0.55) ** 2)) / (
        1 + (radius / 0.45) ** 30
    )
    rings[:, 0, 0] = 0
    turns = np.arctan2(-down, across) - np.arange(4)[:, None, None] * math.pi / 4
    wedges = np.exp(-(((turns + math.pi) % (2 * math.pi) - math.pi) ** 2) / (2 * (math.pi / 4.8) ** 2))
    filters = wedges[:, None] * rings
    # Denormal numbers are slow.
    return np.asarray(filters * (filters > 1e-12), np.float32)


def _noise_gain(filters: Planes) -> float:
    """What takes the median response at the shortest wavelength to the threshold of one direction's energy."""
    impulse = fft.ifft2(filters.sum(axis=0, dtype=np.float64)).real
    power = impulse.size * (impulse**2).sum() / (math.log(2) * (filters[0] ** 2).sum(dtype=np.float64))
    return math.sqrt(power) * _NOISE_SPREAD


def _congruency(luma: Planes, filters: Planes, gains: list[float]) -> Planes:
    spectrum = fft.fft2(luma - luma.flat[0])
    energy, amplitude = np.zeros_like(luma), np.zeros_like(luma)
    for own, gain in zip(filters, gains, strict=True):
        responses = fft.ifft2(spectrum * own, overwrite_x=True)
        sizes, total = np.abs(responses), responses.sum(axis=0)
        responses *= total.conj() / (np.abs(total) + 1e-4)
        middle = (luma.size - 1) // 2
        threshold = gain * np.partition(sizes[0], middle, axis=None)[middle]
        energy += np.maximum((responses.real - np.abs(responses.imag)).sum(axis=0) - threshold, 0)
        amplitude += sizes.sum(axis=0)
    return np.asarray(np.divide(energy, amplitude, out=np.zeros_like(energy), where=amplitude > 0))


def _similarity(x: Planes, y: Planes, constant: float) -> Planes:
    return np.asarray((2 * x * y + constant) / (x * x + y * y + constant))


def prepare_fsim(reference: Picture) -> Callable[[Samples], float]:
    planes = _yiq(reference.samples, reference.peak)
    filters = _filters(*planes.shape[1:])
    gains = list(map(_noise_gain, filters))

    def features(yiq: Planes) -> list[Planes]:
        gradient = np.hypot(*(ndimage.correlate(yiq[0], taps, mode="constant") for taps in (_SCHARR, _SCHARR.T)))
        return [_congruency(yiq[0], filters, gains), gradient, yiq[1], yiq[2]]

    known = features(planes)

    def score(distorted: Samples) -> float:
        found = features(_yiq(distorted, reference.peak))
        phase, gradient, i, q = map(_similarity, known, found, (0.85, 160, 200, 200))
        weights = np.maximum(known[0], found[0])
        if not (total := weights.sum(dtype=np.float64)):
            raise UndefinedMetricError("both images are flat, so FSIM has no features to weigh by")
        return float((phase * gradient * np.abs(i * q) ** 0.03 * weights).sum(dtype=np.float64) / total)

    return score
