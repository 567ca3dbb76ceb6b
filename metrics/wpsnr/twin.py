"""The mathematics of WPSNR, in plain float64 NumPy. Tests hold the kernels to this."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[Any]


def weighted_error(reference: Plane, distorted: Plane, weights: Plane, block: int) -> float:
    """Helmrich et al. 2019, Eq. 4."""
    rows, columns = np.indices(reference.shape) // block
    return float((weights[rows, columns] * (reference.astype(np.float64) - distorted) ** 2).sum())
