"""The mathematics of NLPD and IW-SSIM, in plain float64 NumPy and SciPy. Tests hold the kernels to these."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from metrics.jpegai import tables
from metrics.ssim.metric import EXPONENTS
from metrics.ssim.twin import ssim_maps, ssim_means

Plane = NDArray[Any]


def _filtered(plane: Plane, taps: Plane) -> Plane:
    return np.asarray(ndimage.correlate(plane, np.outer(taps, taps), mode="mirror"))


def _nlpd_bands(level: Plane) -> Iterator[Plane]:
    for constant, above, left, right, below in tables.NLPD_LEVELS:
        half = _filtered(level, tables.NLPD_TAPS)[::2, ::2]
        band = (
            level
            - _filtered(ndimage.zoom(half, 2, order=1, mode="nearest"), tables.NLPD_TAPS)[
                : len(level), : level.shape[1]
            ]
        )
        near = [[0, above, 0], [left, 0, right], [0, below, 0]]
        yield band / (constant + ndimage.correlate(np.abs(band), near, mode="mirror"))
        level = half


def nlpd(x: Plane, y: Plane) -> float:
    """Of planes from 0 to 1."""
    return float(np.mean([np.sqrt(np.mean((a - b) ** 2)) for a, b in zip(_nlpd_bands(x), _nlpd_bands(y), strict=True)]))


def _laplacian(level: Plane) -> list[Plane]:
    bands = []
    for _ in range(4):
        spread = np.zeros_like(level)
        spread[::2, ::2] = half = _filtered(level, tables.IW_TAPS)[::2, ::2]
        bands.append(level - _filtered(spread, tables.IW_TAPS))
        level = half
    return [*bands, level]


def _enlarged(plane: Plane, shape: tuple[int, ...]) -> Plane:
    places = np.indices(shape) / 2 + 0.75
    return np.asarray(ndimage.map_coordinates(np.pad(plane, 1, "reflect", reflect_type="odd"), places, order=1))


def _information(x: Plane, y: Plane, parent: Plane | None) -> Plane:
    u, w = (sliding_window_view(own, (3, 3)).reshape(len(own) - 2, -1, 9) for own in (x, y))
    vx, vy = u.var(axis=2), w.var(axis=2)
    c = (u * w).mean(axis=2) - u.mean(axis=2) * w.mean(axis=2)
    g = np.where((vx < tables.IW_FLAT) | (vy < tables.IW_FLAT), 0, c / (vx + tables.IW_FLAT))
    v = np.where(vy < tables.IW_FLAT, 0, vy - g * c)
    if parent is not None:
        u = np.dstack([u, _enlarged(parent, x.shape)[1:-1, 1:-1]])
    moments = np.einsum("yxi,yxj->ij", u, u) / vx.size
    s = ((u @ np.linalg.pinv(moments, tables.IW_RANK_TOLERANCE)) * u).mean(axis=2)
    noise = tables.IW_NOISE
    terms = (1 + ((v + noise * (1 + g**2)) * s * value + noise * v) / noise**2 for value in np.linalg.eigvalsh(moments))
    return np.asarray(sum(map(np.log2, terms)))


def iw_ssim(x: Plane, y: Plane) -> float:
    """Of planes from 0 to 255."""
    xs, ys, factors = _laplacian(x), _laplacian(y), []
    for level in range(4):
        weights = _information(xs[level], ys[level], xs[level + 1] if level < 3 else None)[4:-4, 4:-4]
        factors.append(np.average(ssim_maps(xs[level], ys[level], 255)[1], weights=weights))
    return float(np.prod(np.abs([*factors, ssim_means(xs[4], ys[4], 255)[0]]) ** EXPONENTS))
