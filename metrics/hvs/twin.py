"""The mathematics of PSNR-HVS and PSNR-HVS-M, in plain float64 NumPy. Tests hold the kernels to this."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.hvs.tables import CSF, MASK

Plane = NDArray[Any]


def _blocks(plane: Plane) -> Plane:
    rows, columns = plane.shape[0] // 8, plane.shape[1] // 8
    return plane[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).swapaxes(1, 2).reshape(-1, 8, 8).astype(float)


def _dct(blocks: Plane) -> Plane:
    basis = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) / 2
    basis[0] /= np.sqrt(2)
    coefficients: Plane = basis @ blocks @ basis.T
    return coefficients


def _masking(blocks: Plane) -> Plane:
    energy = (_dct(blocks) ** 2 * MASK).reshape(-1, 64)[:, 1:].sum(axis=1)
    whole = 64 * blocks.var(axis=(1, 2), ddof=1)
    quarters = 16 * blocks.reshape(-1, 2, 4, 2, 4).var(axis=(2, 4), ddof=1).sum(axis=(1, 2))
    strength: Plane = np.sqrt(energy * np.divide(quarters, whole, out=np.zeros_like(whole), where=whole > 0)) / 32
    return strength


def hvs_error(reference: Plane, distorted: Plane, masked: bool) -> float:
    """The mean squared error behind PSNR-HVS or, if `masked`, PSNR-HVS-M (Ponomarenko et al. 2007)."""
    x, y = _blocks(reference), _blocks(distorted)
    error = np.abs(_dct(x - y))
    if masked:
        thresholds = np.maximum(_masking(x), _masking(y))[:, None, None] / MASK
        thresholds[:, 0, 0] = 0
        error = np.maximum(error - thresholds, 0)
    return float(((error * CSF) ** 2).mean())
