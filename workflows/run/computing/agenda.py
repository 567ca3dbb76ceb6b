"""Which task goes out next: trials, then the scoring of new streams, then the longest."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from time import monotonic
from typing import Self

import numpy as np

from codec.base import sweeps_itself
from codec.registry import BUILT_IN
from pipeline.store.codings import Indices
from pipeline.work.batches import Batch, Costs
from pipeline.work.plan import Plan
from pipeline.work.task import Task


class Agenda:
    """An iterator of tasks that may have none just now, and more once some have ended.

    While a long task is about, no more tasks are out than there are workers. So none waits behind it, and the rest can
    still be put in order by the times that come in.
    """

    def __init__(self, plan: Plan, run_id: str, backend: str, workers: Callable[[], int], gpu: bool) -> None:
        self._plan, self._backend, self._workers, self._gpu = plan, backend, workers, gpu
        self._run_id, self._numbers = run_id, count()
        self._out: dict[int, tuple[Batch, float]] = {}
        self._long_out = 0
        self._urgent: deque[Batch] = deque()
        catalog = plan.catalog
        labels = catalog.label_numbers(plan.pending)
        sweeps = np.array([sweeps_itself(catalog.codecs[label.name]) for label in catalog.study.labels])[labels]
        self._divisible = ~sweeps & plan.keeps
        # A user's class is decoded where it was encoded, and that is checked against a process that has not encoded.
        self._apart = self._divisible & np.array([label.codec in BUILT_IN for label in catalog.study.labels])[labels]
        self._waiting, self._stepwise = np.ones(len(labels), bool), ~sweeps
        self._timed_tasks = 0
        self._sweeps: deque[Batch] = deque()
        stepwise_seconds = self._arrange()
        costs = Costs(plan, np.flatnonzero(sweeps))
        self._sweeps.extend(costs.batches(workers(), gpu=gpu, others_seconds=stepwise_seconds))

    def _arrange(self) -> float:
        """Cut the waiting cells of codecs that can be timed into tasks anew, and say how long they should take."""
        costs = Costs(self._plan, np.flatnonzero(self._waiting & self._stepwise))
        others = sum(batch.seconds for batch in self._sweeps)
        self._steps = deque(costs.batches(self._workers(), gpu=self._gpu, others_seconds=others))
        return float(costs.seconds.sum())

    def put_first(self, *groups: Indices, encode_only: bool = False) -> None:
        """Make a task of each of these groups of places, to go out before the others."""
        waited = any(self._waiting[places].any() for places in groups)
        for places in groups:
            self._waiting[places] = False
            costs = Costs(self._plan, places)
            apart = encode_only or (len(places) == 1 and bool(costs.precious[0] and self._apart[places[0]]))
            self._urgent.append(Batch(places, float(costs.seconds.sum()), bool(costs.guessed.any()), apart))
        if waited:
            self._arrange()

    def bring_forward(self, places: list[int]) -> None:
        """`put_first`, for those that have not gone out yet."""
        self.put_first(*(np.array([place]) for place in places if self._waiting[place]))

    def can_divide(self, batch: Batch) -> bool:
        """Whether it encodes and scores in one, and could encode alone."""
        place = batch.places[0]
        return bool(self._divisible[place] and not self._plan.coded[place] and not batch.precious)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Task:
        line = self._urgent or self._steps or self._sweeps
        if not line or ((line[0].long or self._long_out) and len(self._out) >= self._workers()):
            raise StopIteration
        batch, number = line.popleft(), next(self._numbers)
        if line is not self._urgent and not self._apart[batch.places[0]]:
            batch = replace(batch, precious=False)
        self._waiting[batch.places] = False
        self._out[number] = batch, monotonic()
        self._long_out += batch.long
        return self._plan.task(batch.places, self._run_id, self._backend, number, encode_only=batch.precious)

    def __bool__(self) -> bool:
        return bool(self._urgent or self._steps or self._sweeps)

    def batch_of(self, task: Task) -> Batch:
        return self._out[task.number][0]

    def ended(self, task: Task) -> Batch:
        batch, _ = self._out.pop(task.number)
        self._long_out -= batch.long
        return batch

    def learnt_from(self, batches: list[Batch]) -> None:
        """Their times are in the plan's history. Arranging is put off ever longer, as each time changes less."""
        before = self._timed_tasks
        self._timed_tasks += sum(bool(self._stepwise[batch.places[0]]) for batch in batches)
        if self._steps and (
            self._timed_tasks.bit_length() > before.bit_length() or any(one.guessed for one in batches)
        ):
            self._arrange()

    def clear(self) -> None:
        """Give out nothing more."""
        self._waiting[:] = False
        for line in (self._urgent, self._steps, self._sweeps):
            line.clear()

    @property
    def long_tasks_out(self) -> int:
        return self._long_out

    def seconds_left(self, workers: int) -> float | None:
        """While long tasks run, points a second would mislead. NaN if some have not been timed."""
        if not self._long_out:
            return None
        out = [
            batch.seconds - (monotonic() - start) if not batch.guessed else np.nan
            for batch, start in self._out.values()
        ]
        waiting = [
            np.nan if batch.guessed else batch.seconds
            for line in (self._urgent, self._steps, self._sweeps)
            for batch in line
        ]
        left = np.maximum([*out, *waiting], 0)
        return float(np.maximum(left.sum() / max(workers, 1), left.max()))
