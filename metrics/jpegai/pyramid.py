"""Laplacian pyramids, whose steps along an axis are sparse matrices with at most five entries in a row."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import Floats
from metrics.core.picture import Samples

Doubles = NDArray[np.float64]
Matrix = Any
_TAPS = 5


class Step(NamedTuple):
    """The inputs of each output, and their weights."""

    places: NDArray[np.uint32]
    weights: Doubles


def _matrix(places: NDArray[Any], weights: Doubles, inputs: int) -> Matrix:
    rows = np.indices(places.shape)[0]
    return sparse.csr_array(
        (np.broadcast_to(weights, places.shape).ravel(), (rows.ravel(), places.ravel())), (len(places), inputs)
    )


def mirrored_filter(taps: Doubles, count: int) -> Matrix:
    places = np.lib.stride_tricks.sliding_window_view(np.pad(np.arange(count), len(taps) // 2, "reflect"), len(taps))
    return _matrix(places, taps, count)


def interpolation(positions: Doubles, count: int) -> Matrix:
    """Linear, and continued in a straight line beyond the ends."""
    below = np.floor(positions).astype(int).clip(0, count - 2)
    return _matrix(np.stack([below, below + 1], 1), np.stack([below + 1 - positions, positions - below], 1), count)


def _step(matrix: Matrix) -> Step:
    matrix = sparse.csr_array(matrix)
    used = np.arange(_TAPS) < np.diff(matrix.indptr)[:, None]
    step = Step(np.zeros(used.shape, np.uint32), np.zeros(used.shape))
    step.places[used], step.weights[used] = matrix.indices, matrix.data
    return step


@kernel(inline=True)
def _mix_rows(step: Step, row: int, plane: Doubles, line: Doubles) -> None:
    at, weights = step.places[row], step.weights[row]
    a, b, c, d, e = plane[at[0]], plane[at[1]], plane[at[2]], plane[at[3]], plane[at[4]]
    p, q, r, s, t = weights[0], weights[1], weights[2], weights[3], weights[4]
    for x in range(len(line)):
        line[x] = p * a[x] + q * b[x] + r * c[x] + s * d[x] + t * e[x]


@kernel(inline=True)
def _mix_columns(step: Step, line: Doubles, out: Doubles) -> None:
    places, weights = step
    for x in range(len(out)):
        total = 0.0
        for tap in range(_TAPS):
            total += weights[x, tap] * line[places[x, tap]]
        out[x] = total


@kernel()
def _split(
    level: Doubles, shrink: tuple[Step, Step], grow: tuple[Step, Step], half: Doubles, wide: Doubles, band: Floats
) -> None:
    line = np.empty(level.shape[1])
    for row in range(len(half)):
        _mix_rows(shrink[0], row, level, line)
        _mix_columns(shrink[1], line, half[row])
        _mix_columns(grow[1], half[row], wide[row])
    for row in range(len(level)):
        _mix_rows(grow[0], row, wide, line)
        given, out = level[row], band[row]
        for x in range(len(line)):
            out[x] = given[x] - line[x]


class Pyramid:
    """`growing(n)` is the matrix that takes a halved line back to n samples. The planes keep their memory.

    The levels are float64, so that the band of a flat area is 0 to within IW-SSIM's threshold.
    """

    def __init__(self, shape: tuple[int, ...], count: int, taps: Doubles, growing: Callable[[int], Matrix]) -> None:
        self.levels = [np.empty([-(-side >> level) for side in shape]) for level in range(count + 1)]
        self._steps = [
            [
                (_step(make(len(own))), _step(make(own.shape[1])))
                for make in (lambda n: mirrored_filter(taps, n)[::2], growing)
            ]
            for own in self.levels[:-1]
        ]
        self._wide, self._band = np.empty(len(self.levels[1]) * shape[1]), np.empty(self.levels[0].size, np.float32)

    def bands(self, plane: Samples, scale: float) -> Iterator[Floats]:
        """Each takes the place of the one before."""
        np.multiply(plane, scale, out=self.levels[0])
        for level, half, (shrink, grow) in zip(self.levels, self.levels[1:], self._steps, strict=False):
            band = self._band[: level.size].reshape(level.shape)
            _split(level, shrink, grow, half, self._wide[: len(half) * level.shape[1]].reshape(len(half), -1), band)
            yield band
