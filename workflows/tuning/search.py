"""Finding a grid's optima coarse to fine, with under a tenth of its curves.

One search serves all the metrics and ranges of an image and mode, since a curve is scored for all of them at once.
It starts from a coarse lattice, steps to each target's best neighbour with strides that halve, and spends what is left
of its budget close to the best points, where coding noise decides. It asks only for curves of the grid, and looks only
at those that it asked for, so it shares stored points with a full run and does not depend on them.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.tables.curves import Matrix, Rows
from workflows.tuning.space import Space

_BUDGET = 0.095
# Below this many curves a tenth is too few to steer by, and the search simply runs until it settles.
_LEAST_BUDGET = 40
_MOST_CHEAP_VALUES = 11
_CODINGS_BY_ROUND = (0.04, 0.05, 0.06, 0.06, 0.06)
"""As shares of the costly axis. They were chosen by replaying full grids: see `benchmarks.papers.search_loss`.
A fifth fewer lose three times as much, and can leave a target with the wrong cheap value."""
_FITTED = 7
_REACH = 0.025
"""How far along that axis one coding speaks for others."""
_SHADOW = 0.8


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


class CodingSearch:
    """A search by cost, for a grid of one axis that needs a coding for each value, and one whose values share it.

    A coding costs about three points. So each is made once, for all the cheap values that may be best there. After the
    lattice, a parabola through each target's best points says where a coding is most likely to gain.
    """

    def __init__(self, axes: Sequence[Sequence[object]], cheap_axis: int) -> None:
        shape = tuple(map(len, axes))
        flat = np.arange(math.prod(shape)).reshape(shape)[np.ix_(*(np.argsort(np.array(own)) for own in axes))]
        self._flat: Rows = np.moveaxis(flat, cheap_axis, 1)
        self.asked: NDArray[np.bool_] = np.zeros(flat.size, bool)
        self._rounds = [max(1, round(share * len(self._flat))) for share in _CODINGS_BY_ROUND]

    def _ask(self, codings: Iterable[int], cheap: Iterable[int]) -> Rows:
        wanted: Rows = self._flat[np.ix_(list(codings), list(cheap))].ravel()
        wanted = wanted[~self.asked[wanted]]
        self.asked[wanted] = True
        return wanted

    def start(self) -> Rows:
        (size, width), count = self._flat.shape, max(self._rounds.pop(0), 4)
        cheap = range(width) if width < 6 else np.rint(np.linspace(0.1, 0.9, 5) * (width - 1)).astype(int)
        return self._ask(((np.arange(count) + 0.5) * size / count).astype(int), cheap)

    def advance(self, quality: Matrix) -> Rows:
        known = np.where(self.asked & ~np.isnan(quality), quality, -np.inf)[:, self._flat]
        known = known[np.isfinite(known.max(axis=(1, 2)))]
        if not (self._rounds and len(known)):
            return np.empty(0, np.intp)
        count, (size, width) = self._rounds.pop(0), self._flat.shape
        asked = self.asked[self._flat]
        tops, hope, chosen = known.max(axis=2), np.zeros((len(known), size)), list[int]()
        for own, row in zip(tops, hope, strict=True):
            near = np.argsort(-own)[: min(_FITTED, np.isfinite(own).sum())]
            curve = np.polyfit(near, own[near], 2) if len(near) > 2 else np.zeros(3)
            peak = (
                np.clip(-curve[1] / (2 * curve[0]), near.min() - size / 16, near.max() + size / 16)
                if curve[0] < 0
                else near[0]
            )
            # Coding noise is smooth over a few values, so the best point's own neighbours are promising too.
            row[:] = sum(np.exp(-(((np.arange(size) - at) / (size * _REACH)) ** 2)) for at in (peak, near[0]))
        left = hope * ~asked.any(axis=1)
        while len(chosen) < count and left.any():
            chosen.append(best := int(left.sum(axis=0).argmax()))
            left *= 1 - _SHADOW * np.exp(-(((np.arange(size) - best) / (size * _REACH)) ** 2))
            left[:, best] = 0
        places = [divmod(int(own.argmax()), width) for own in known]
        wanted = []
        for coding in chosen:
            cheap = set()
            for own, row, (at, value) in zip(known, hope, places, strict=True):
                if row[coding] >= min(0.05, hope[:, coding].max()):
                    # A neighbour stays in the running until it has lost by more than a few codings differ.
                    margin = own[at, value] - np.sort(own.max(axis=1))[-min(_FITTED, int(asked.any(axis=1).sum())) // 2]
                    cheap |= {
                        one
                        for one in range(max(value - 1, 0), min(value + 2, width))
                        if not asked[at, one] or own[at, one] >= own[at, value] - margin
                    }
            wanted.append(self._ask([coding], cheap))
        return np.concatenate([np.empty(0, np.intp), *wanted])


def search_for(space: Space, cheap: Collection[str]) -> GridSearch | CodingSearch:
    """`cheap` names the parameters whose values share a coding."""
    axes, numeric = [space.label.axes[axis] for axis in space.tuned], list(map(space.is_numeric, space.tuned))
    shares = [axis in cheap for axis in space.tuned]
    if sorted(shares) == [False, True] and all(numeric):
        place = shares.index(True)
        if len(axes[1 - place]) >= 2 * _LEAST_BUDGET and len(axes[place]) <= _MOST_CHEAP_VALUES:
            return CodingSearch(axes, place)
    return GridSearch(axes, numeric)
