"""SSIMULACRA2: 100 for equal pictures, about 90 where no loss can be seen, 70 for high quality, and no lower limit."""

from collections.abc import Callable
from itertools import count

import numpy as np
from numpy.typing import NDArray

from metrics.core.base import MappedMetric, require_side
from metrics.core.compiling.simd import LANES, Floats, aligned_zeros
from metrics.core.light import as_channels, light_table
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.ssimulacra2 import tables
from metrics.ssimulacra2.kernels import LAG, MARGIN, SCRATCH_ROWS, scale_sums


def _zeros(*shape: int) -> Floats:
    """The last side is rounded up to whole vectors."""
    return aligned_zeros(*shape[:-1], -(-shape[-1] // LANES)).reshape(*shape[:-1], -1)


class _Scale:
    """The reference's side of one scale, and the room that scoring needs."""

    def __init__(self, height: int, width: int, weights: NDArray[np.float64], is_first: bool) -> None:
        self.height, self.width, self.weights = height, width, weights
        self.light = np.zeros((0, 0, 0), np.float32) if is_first else _zeros(3, height, width)
        numbers = count()
        self._places = np.array(
            [[next(numbers), next(numbers), next(numbers) if own[::3].any() else -1] for own in weights]
        )
        self._reference = _zeros(next(numbers), height + LAG + LANES, width)
        self._rows = _zeros(SCRATCH_ROWS, width)
        self._lines = _zeros(5, (self._rows.shape[1] + 2 * MARGIN) * LANES)
        self._sums: NDArray[np.float64] = np.zeros((3, 6, LANES))

    def weighted_sum(self, samples: Samples, table: Floats, half: Floats, *, preparing: bool) -> float:
        room = self._rows, self._lines, self._sums
        scale_sums(
            samples, table, self.light, half, self.height, self.width, self._reference, self._places, preparing, *room
        )
        means = self._sums.sum(axis=2) / (self.height * self.width)
        return float((self.weights * means ** np.repeat([1, 0.25], 3)).sum())


class Ssimulacra2(MappedMetric):
    declared = Version(1)
    name = "ssimulacra2"
    color = asks_for_color = True
    cost = 15e-3
    map_top = 25.0

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_side(reference, self.name, tables.LEAST_SIDE)
        total, table = tables.scale_count(reference.width, reference.height), light_table(reference.peak)
        sizes = [(-(-reference.height >> level), -(-reference.width >> level)) for level in range(total)]
        scales = [_Scale(*size, tables.WEIGHTS[level::total][:3], level == 0) for level, size in enumerate(sizes)]
        halves = [*(scale.light for scale in scales[1:]), scales[0].light]

        def run(picture: Samples, preparing: bool = False) -> float:
            samples, weighted = as_channels(picture), 0.0
            for scale, half in zip(scales, halves, strict=True):
                weighted += scale.weighted_sum(samples, table, half, preparing=preparing)
                samples = samples[:0]
            return tables.score_of(weighted)

        run(reference.samples, preparing=True)
        return run

    def error_map(self, reference: Picture, distorted: Picture) -> NDArray[np.float64]:
        from metrics.ssimulacra2.twin import error_map

        return error_map(reference, distorted)


METRICS = (Ssimulacra2(),)
