"""Finding a grid's optima coarse to fine, with under a tenth of its curves.

One search serves all the metrics and ranges of an image and mode, since a curve is scored for all of them at once.
It starts from a coarse lattice, steps to each target's best neighbour with strides that halve, and spends what is left
of its budget close to the best points, where coding noise decides. It asks only for curves of the grid, and looks only
at those that it asked for, so it shares stored points with a full run and does not depend on them.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.tables.curves import Matrix, Rows

_BUDGET = 0.095
# Below this many curves a tenth is too few to steer by, and the search simply runs until it settles.
_LEAST_BUDGET = 40


class GridSearch:
    """The search over one grid. Positions are flat indices in C order."""

    def __init__(self, axes: Sequence[Sequence[object]], numeric: Sequence[bool]) -> None:
        self._shape = tuple(map(len, axes))
        self._numeric = np.array(numeric)
        # Neighbours are neighbours in value, whatever order the study lists them in.
        self._orders = [
            np.argsort(np.array(values)) if ordered else np.arange(len(values))
            for values, ordered in zip(axes, numeric, strict=True)
        ]
        self._flat = np.arange(math.prod(self._shape)).reshape(self._shape)[np.ix_(*self._orders)]
        self._places = np.empty((self._flat.size, len(self._shape)), np.intp)
        self._places[self._flat.ravel()] = np.indices(self._shape).reshape(len(self._shape), -1).T
        budget = int(_BUDGET * self._flat.size)
        self._budget = budget if budget >= _LEAST_BUDGET else None
        self._counts = [
            min(size, max(3, round(size**0.35))) if ordered else size
            for size, ordered in zip(self._shape, numeric, strict=True)
        ]
        self._strides = np.array(self._shape) / self._counts
        self.asked: NDArray[np.bool_] = np.zeros(self._flat.size, bool)

    def start(self) -> Rows:
        """The coarse lattice."""
        lines = [
            ((np.arange(n) + 0.5) * size / n).astype(int) for n, size in zip(self._counts, self._shape, strict=True)
        ]
        return self._ask(self._flat[np.ix_(*lines)].ravel(), None)

    def advance(self, quality: Matrix) -> Rows:
        """The next curves, given (targets, grid) quality with NaN where there is none. Empty when it is done."""
        quality = np.where(self.asked & ~np.isnan(quality), quality, -np.inf)
        best = [self._places[row.argmax()] for row in quality if np.isfinite(row.max())]
        room = None if self._budget is None else max(self._budget - int(self.asked.sum()), 0)
        while True:
            self._strides = np.maximum(self._strides / 2, 1)
            found = self._ask(_in_turn(self._neighbours(place) for place in best), room)
            if len(found) or (self._strides == 1).all():
                break
        if len(found) or not room:
            return found
        return self._ask(_in_turn(self._nearest(place) for place in best), min(room, 2 * len(best)))

    def _neighbours(self, place: Rows) -> Iterator[int]:
        for axis, size in enumerate(self._shape):
            stride = round(self._strides[axis])
            for position in (place[axis] - stride, place[axis] + stride) if self._numeric[axis] else range(size):
                moved = place.copy()
                moved[axis] = min(max(position, 0), size - 1)
                yield self._flat[tuple(moved)]

    def _nearest(self, place: Rows) -> Iterator[int]:
        """Curves not yet tried, by distance with each axis scaled to one."""
        distance = (((self._places - place) / self._shape) ** 2).sum(axis=1)
        order = np.argsort(distance, kind="stable")
        return iter(order[~self.asked[order]])

    def _ask(self, candidates: Iterable[int], most: int | None) -> Rows:
        fresh: list[int] = []
        for candidate in candidates:
            if most is not None and len(fresh) >= most:
                break
            if not self.asked[candidate]:
                self.asked[candidate] = True
                fresh.append(candidate)
        return np.array(fresh, np.intp)


def _in_turn(lists: Iterable[Iterator[int]]) -> Iterator[int]:
    """One from each in turn, so that every target gets its share of a budget that runs out."""
    return (item for items in itertools.zip_longest(*lists) for item in items if item is not None)
