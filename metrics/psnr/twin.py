"""The mathematics of PSNR, in plain float64 NumPy. Tests hold the kernels to this."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[Any]


def squared_error(reference: Plane, distorted: Plane) -> int:
    return int(((reference.astype(np.int64) - distorted) ** 2).sum())
