"""The mathematics of both forms of VIF, in plain float64 NumPy and SciPy. Tests hold the kernels to these."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from metrics.vif import tables

Plane = NDArray[Any]


def _filter(plane: Plane, taps: Plane) -> Plane:
    filtered: Plane = ndimage.correlate(plane, taps, mode="mirror")
    return filtered


def _blur(plane: Plane, taps: Plane) -> Plane:
    return _filter(_filter(plane, taps[:, None]), taps[None, :])


def _channel(x: Plane, y: Plane, taps: Plane, flat: float) -> tuple[Plane, Plane, Plane]:
    """The variance of x, and the gain and noise of y = gain x + noise, in the window around each sample."""
    mean_x, mean_y = _blur(x, taps), _blur(y, taps)
    variance_x, variance_y = _blur(x * x, taps) - mean_x**2, _blur(y * y, taps) - mean_y**2
    covariance = _blur(x * y, taps) - mean_x * mean_y
    variance_x[variance_x < flat] = 0
    gain = np.where((variance_x > 0) & (variance_y >= flat), np.maximum(covariance, 0) / (variance_x + flat), 0)
    return variance_x, gain, np.maximum(variance_y - gain * covariance, flat)


def vifp(reference: Plane, distorted: Plane, peak: int) -> float:
    x, y = reference * (255 / peak), distorted * (255 / peak)
    kept = whole = 0.0
    for level, taps in enumerate(tables.GAUSSIANS):
        valid = (slice(taps.size // 2, -(taps.size // 2)),) * 2
        if level:
            x, y = (_blur(plane, taps)[valid][::2, ::2] for plane in (x, y))
        variance, gain, noise = (plane[valid] for plane in _channel(x, y, taps, tables.VIFP_FLAT_VARIANCE))
        kept += np.log1p(gain**2 * variance / (noise + tables.VIFP_NOISE)).sum()
        whole += np.log1p(variance / tables.VIFP_NOISE).sum()
    return float(kept / whole)


def vif(reference: Plane, distorted: Plane, peak: int) -> float:
    low = [_filter(plane * (255 / peak), tables.LO0) for plane in (reference, distorted)]
    kept = whole = 0.0
    for side, border in zip(tables.SIDES, tables.BORDER_BLOCKS, strict=True):
        height, width = (length // 3 * 3 for length in low[0].shape)
        inner = (slice(border, -border),) * 2
        for taps in (tables.BAND0, tables.BAND3):
            x, y = (_filter(plane, taps)[:height, :width] for plane in low)
            patches = sliding_window_view(x, (3, 3)).reshape(height - 2, width - 2, 9)
            covariance = np.cov(patches.reshape(-1, 9).T, bias=True)
            inverse = np.linalg.pinv(covariance, tables.RANK_TOLERANCE, hermitian=True)
            blocks = patches[::3, ::3][inner]
            signal = (blocks @ inverse * blocks).mean(axis=2, keepdims=True) * np.linalg.eigvalsh(covariance).clip(0)
            channel = _channel(x, y, np.ones(side) / side, tables.VIF_FLAT_SUM / side**2)
            _, gain, noise = (plane[1::3, 1::3, None][inner] for plane in channel)
            kept += np.log1p(gain**2 * signal / (noise + tables.VIF_NOISE)).sum()
            whole += np.log1p(signal / tables.VIF_NOISE).sum()
        low = [_filter(plane, tables.LO)[::2, ::2] for plane in low]
    return float(kept / whole)
