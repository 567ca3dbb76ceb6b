"""The mathematics of SSIM and MS-SSIM, in plain float64 NumPy. Tests hold the kernels to these."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Plane = NDArray[Any]


def _local_mean(plane: Plane) -> Plane:
    taps = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    for axis in (0, 1):
        plane = sliding_window_view(plane, 11, axis) @ (taps / taps.sum())
    return plane


def ssim_maps(reference: Plane, distorted: Plane, peak: int) -> tuple[Plane, Plane]:
    """The SSIM map and its contrast-structure factor (Wang et al. 2004, Eq. 13 to 17)."""
    x, y = reference.astype(np.float64), distorted.astype(np.float64)
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    mean_x, mean_y = _local_mean(x), _local_mean(y)
    variances = _local_mean(x * x) - mean_x**2 + _local_mean(y * y) - mean_y**2
    covariance = _local_mean(x * y) - mean_x * mean_y
    luminance = (2 * mean_x * mean_y + c1) / (mean_x**2 + mean_y**2 + c1)
    structure = (2 * covariance + c2) / (variances + c2)
    return luminance * structure, structure


def ssim_means(reference: Plane, distorted: Plane, peak: int) -> tuple[float, float]:
    whole, structure = ssim_maps(reference, distorted, peak)
    return float(whole.mean()), float(structure.mean())


def halve(plane: Plane, repeat_edge: bool) -> Plane:
    """The means of 2x2 blocks. An odd last row or column is repeated or dropped."""
    if repeat_edge:
        plane = np.pad(plane, ((0, plane.shape[0] % 2), (0, plane.shape[1] % 2)), mode="edge")
    height, width = plane.shape[0] // 2, plane.shape[1] // 2
    means: Plane = plane[: 2 * height, : 2 * width].reshape(height, 2, width, 2).mean(axis=(1, 3))
    return means


def ssim_factors(reference: Plane, distorted: Plane, peak: int, scales: int, repeat_edge: bool) -> list[float]:
    """The mean contrast-structure factor at each scale but the last, then the SSIM at the last."""
    factors = []
    for _ in range(scales - 1):
        factors.append(ssim_means(reference, distorted, peak)[1])
        reference, distorted = halve(reference, repeat_edge), halve(distorted, repeat_edge)
    return [*factors, ssim_means(reference, distorted, peak)[0]]


def zero_led_factors(reference: Plane, distorted: Plane, peak: int) -> list[float]:
    """The five factors as pytorch-msssim halves: an odd side gets a line of zeros in front."""
    factors = []
    for _ in range(4):
        factors.append(ssim_means(reference, distorted, peak)[1])
        front = (len(reference) % 2, 0), (reference.shape[1] % 2, 0)
        reference, distorted = (halve(np.pad(plane, front), repeat_edge=False) for plane in (reference, distorted))
    return [*factors, ssim_means(reference, distorted, peak)[0]]
