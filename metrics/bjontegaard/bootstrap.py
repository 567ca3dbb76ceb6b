"""How far a mean over images depends on the choice of images."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metrics.core.errors import InputError

RESAMPLES = 4000
_BATCH = 100


def bootstrap_interval(values: ArrayLike, *, level: float = 0.95) -> tuple[float, float]:
    """Efron's percentile interval for the mean. The same values give the same interval, in whatever order.

    NaNs and infinities are left out. With fewer than two values both ends are NaN.
    """
    if not 0 < level < 1:
        raise InputError(f"a confidence level lies between 0 and 1, such as 0.95, not {level}.")
    given = np.asarray(values, np.float64)
    sample = np.sort(given[np.isfinite(given)])
    size = len(sample)
    if size < 2:
        return math.nan, math.nan
    # Summing about a member of the sample gives equal values an interval of exactly that value.
    centre = sample[size // 2]
    sums = np.einsum("ij,j->i", _draws(size), sample - centre)
    low, high = centre + np.quantile(sums, [(1 - level) / 2, (1 + level) / 2]) / size
    return float(low), float(high)


@lru_cache(maxsize=64)
def _draws(size: int) -> NDArray[np.uint8]:
    """How often each resample holds each value. NumPy keeps the stream of `RandomState` the same in every release."""
    random, chances = np.random.RandomState(0), np.full(size, 1 / size)
    batches = (random.multinomial(size, chances, _BATCH) for _ in range(RESAMPLES // _BATCH))
    return np.concatenate([batch.astype(np.uint8) for batch in batches])
