"""The rational model of a VIF curve: Eq. 5 of "Adaptive dead zone estimation for wavelet based encoder"."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_LEAST_POINTS = 5
_ITERATIONS = 8


def fit_rational(rate: Floats, quality: Floats) -> Floats:
    """For each row, (p1, p2, p3, q1) of (p1 r² + p2 r + p3) / (r + q1). A NaN drops its point.

    The fit is by Sanathanan and Koerner's reweighted least squares. A row is NaN if it has under five points, or if
    the pole at r = −q1 lies among its rates.
    """
    used = np.isfinite(rate) & np.isfinite(quality)
    r, v = np.where(used, rate, 0), np.where(used, quality, 0)
    design = np.stack([r * r, r, np.ones_like(r), -v], axis=-1)
    weight = used.astype(np.float64)
    for _ in range(_ITERATIONS):
        fitted = (np.linalg.pinv(design * weight[..., None]) @ (v * r * weight)[..., None])[..., 0]
        weight = used / np.maximum(np.abs(r + fitted[:, 3:]), 1e-6)
    pole = -fitted[:, 3]
    among_rates = (pole >= np.where(used, r, np.inf).min(axis=1)) & (pole <= r.max(axis=1))
    return np.where(((used.sum(axis=1) < _LEAST_POINTS) | among_rates)[:, None], np.nan, fitted)


def rational_quality(coefficients: Floats, rate: Floats) -> Floats:
    """The model of each row, at that row's rates."""
    p1, p2, p3, q1 = coefficients.T[..., None]
    return np.asarray((p1 * rate * rate + p2 * rate + p3) / (rate + q1))
