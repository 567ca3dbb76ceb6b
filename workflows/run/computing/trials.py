"""The first points of an outside program, which show early whether it works at all."""

import numpy as np

from pipeline.store.codings import Indices
from pipeline.work.batches import Costs
from pipeline.work.plan import Plan


class Trials:
    """Three cells, far apart, of each label that runs programs and has no points yet. Their points are kept."""

    def __init__(self, plan: Plan) -> None:
        catalog = plan.catalog
        self._labels, proven = catalog.label_numbers(plan.pending), set(catalog.label_numbers(plan.stored).tolist())
        self._cells: dict[int, list[int]] = {}
        self._held: dict[int, list[int]] = {}
        self._failed: set[int] = set()
        self.first: list[Indices] = []
        """Those to start with."""
        for number, label in enumerate(catalog.study.labels):
            own = np.flatnonzero((self._labels == number) & ~plan.coded)
            if not catalog.codecs[label.name].probed or number in proven or not len(own):
                continue
            costs, last = Costs(plan, own), len(own) - 1
            # With times to go by, the longest cell is trial enough. Without, three show how the time runs.
            timed = costs.timed.all()
            ordered = costs.places[np.argsort(-costs.seconds, kind="stable")] if timed else own
            cells = self._cells[number] = [int(ordered[i]) for i in dict.fromkeys([0, last, last // 2 + (last > 2)])]
            self.first += [np.array([place]) for place in (cells[:1] if timed else cells)]
            self._held[number] = cells[1:] if timed else []

    def passed(self, place: int) -> None:
        self._cells.pop(self._labels[place], None)

    def failed(self, place: int) -> list[int]:
        """The further cells to try now."""
        self._failed.add(place)
        label = self._labels[place]
        return self._held.pop(label, []) if label in self._cells else []

    def lost(self) -> int | None:
        """The first trial of a label that has failed them all."""
        return next((cells[0] for cells in self._cells.values() if self._failed.issuperset(cells)), None)
