"""Feeds a stream of tasks to the admitted workers, and finds out which task it is that kills them.

Dask blames a death on every task that it had queued on the worker. So the driver places tasks itself, a few on each
worker. Those that a lost worker held run again, each alone on a worker, and only a death there counts against one.
"""

import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from typing import Generic, TypeVar

import cloudpickle  # type: ignore[import-untyped, unused-ignore]

from cluster.core.pool import Pool
from cluster.core.roster import Roster, Worker
from cluster.errors import ClusterError
from cluster.site import Site, seconds
from cluster.worker.remote import Reply

Task = TypeVar("Task")
Result = TypeVar("Result")

# One task runs, and the others keep the worker busy while the driver is storing results.
TASKS_PER_WORKER = 3
MAX_DEATHS = 3
_TICK_S = 0.25
# A task that had this much of a walltime would gain too little from a job of its own.
_NEARLY_A_WHOLE_JOB = 0.8
_CLOCK_SLACK_S = 10


@dataclass(frozen=True)
class Outcome(Generic[Task, Result]):
    """A finished task: its `result` if `error` is None."""

    task: Task
    result: Result | None
    error: str | None
    host: str
    died: bool = False
    """It killed its worker each time."""
    out_of_time: bool = False
    """It cannot fit a job's walltime."""


@dataclass(eq=False)
class _Entry(Generic[Task]):
    task: Task
    deaths: int = 0
    started_at: float | None = None
    """None while it waits behind another."""
    cut_off_at: float | None = None
    """When a job's walltime ended while it ran."""


class Dispatch(Generic[Task, Result]):
    """One pass over some tasks."""

    def __init__(
        self, pool: Pool, roster: Roster, site: Site, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> None:
        self._pool, self._roster, self._site = pool, roster, site
        self._function = cloudpickle.dumps(function)
        self._source = iter(tasks)
        self._waiting: deque[_Entry[Task]] = deque()
        self._cut_off: deque[_Entry[Task]] = deque()
        self._sent: dict[Future[Reply | None], tuple[Worker, _Entry[Task]]] = {}
        self._held: dict[Worker, list[_Entry[Task]]] = {}
        self._arrivals: queue.SimpleQueue[Future[Reply | None] | None] = queue.SimpleQueue()
        self._longest_s = 0.0
        self._progress_at = self._staffed_at = time.monotonic()

    def __iter__(self) -> Iterator[list[Outcome[Task, Result]]]:
        self._roster.on_admission = lambda: self._arrivals.put(None)
        try:
            self._feed()
            while self._waiting or self._cut_off or self._sent:
                outcomes = [outcome for future in self._collect() if (outcome := self._settle(future))]
                if outcomes:
                    self._progress_at = self._staffed_at = time.monotonic()
                else:
                    self._check_progress()
                self._feed()
                yield outcomes
                if outcomes:
                    self._feed()
                if self._roster.error:
                    raise self._roster.error
                self._pool.tend()
        finally:
            for future in self._sent:
                future.cancel()

    def _feed(self) -> None:
        now = time.monotonic()
        ready = [worker for worker in self._roster.ready if not worker.dismissed]
        for worker in ready:
            if now >= worker.retires_at and worker not in self._held:
                self._roster.dismiss(worker)
            # The job that takes the place of a task's own gives it the most time that it can have.
            elif self._cut_off and worker not in self._held and self._is_new(worker, self._cut_off[0]):
                self._send(worker, self._cut_off.popleft())
        ready = [worker for worker in ready if not worker.dismissed]
        slots = max(self._pool.capacity, len(ready))
        for depth in range(TASKS_PER_WORKER):
            for worker in ready:
                held = self._held.get(worker, [])
                if len(held) != depth or now + depth * self._longest_s >= worker.retires_at:
                    continue
                # Near the end, a task is not put behind another while some other worker might run dry.
                if not self._look_ahead(depth * slots + 1):
                    break
                if not held or not (held[0].deaths or self._waiting[0].deaths):
                    self._send(worker, self._waiting.popleft())
        self._look_ahead(1)

    def _is_new(self, worker: Worker, entry: _Entry[Task]) -> bool:
        left_s = worker.retires_at + self._pool.closing_s - time.monotonic()
        return worker.joined_at > (entry.cut_off_at or 0) or left_s > _NEARLY_A_WHOLE_JOB * self._pool.walltime_s

    def _look_ahead(self, count: int) -> bool:
        """Whether at least `count` tasks have yet to be sent."""
        self._waiting.extend(map(_Entry, islice(self._source, max(0, count - len(self._waiting)))))
        return len(self._waiting) >= count

    def _send(self, worker: Worker, entry: _Entry[Task]) -> None:
        future = self._roster.execute(worker, self._function, cloudpickle.dumps(entry.task))
        entry.started_at = None if worker in self._held else time.monotonic()
        self._sent[future] = worker, entry
        self._held.setdefault(worker, []).append(entry)
        future.add_done_callback(self._arrivals.put)

    def _collect(self) -> list[Future[Reply | None]]:
        try:
            arrivals = [self._arrivals.get(timeout=_TICK_S)]
        except queue.Empty:
            return []
        arrivals += [self._arrivals.get() for _ in range(self._arrivals.qsize())]
        return [future for future in arrivals if future]

    def _settle(self, future: Future[Reply | None]) -> Outcome[Task, Result] | None:
        worker, entry = self._sent.pop(future)
        now = time.monotonic()
        self._held[worker].remove(entry)
        if not self._held[worker]:
            del self._held[worker]
        if future.exception():
            raise ClusterError(f"the connection to the scheduler was lost: {future.exception()}")
        if reply := future.result():
            for later in self._held.get(worker, [])[:1]:
                later.started_at = now
            self._longest_s = max(self._longest_s, reply.duration_s)
            result = None if reply.result is None else pickle.loads(reply.result)
            return Outcome(entry.task, result, reply.error, worker.host)
        if now >= worker.retires_at + self._pool.closing_s - _CLOCK_SLACK_S:
            return self._out_of_time(entry, worker, now)
        entry.deaths += 1
        if entry.deaths < MAX_DEATHS:
            self._waiting.appendleft(entry)
            return None
        error = f"its worker died {entry.deaths} times, last on {worker.host}: {self._pool.why_lost(worker.name)}"
        return Outcome(entry.task, None, error, worker.host, died=True)

    def _out_of_time(self, entry: _Entry[Task], worker: Worker, now: float) -> Outcome[Task, Result] | None:
        """A task that began late in its job gets a new one, and no task gets a third."""
        if entry.started_at is None:
            self._waiting.appendleft(entry)
            return None
        ran_s = now - entry.started_at
        if entry.cut_off_at is None and ran_s < _NEARLY_A_WHOLE_JOB * self._pool.walltime_s:
            entry.cut_off_at = now
            self._cut_off.append(entry)
            return None
        walltime, ran = (timedelta(seconds=round(value)) for value in (self._pool.walltime_s, ran_s))
        error = (
            f"it cannot fit the walltime of {walltime}: its job was ended when it had run for {ran}. Raise --walltime."
        )
        return Outcome(entry.task, None, error, worker.host, out_of_time=True)

    def _check_progress(self) -> None:
        now = time.monotonic()
        if not self._roster.connected or (self._cut_off and not self._sent):
            # Time in a batch queue is not a stall.
            self._progress_at = now
            if now - self._staffed_at > seconds(self._site.start_timeout):
                raise ClusterError(
                    f"there has been no worker for {self._site.start_timeout} (--start-timeout). "
                    f"{self._pool.why_empty()}"
                )
            return
        self._staffed_at = now
        if now - self._progress_at > seconds(self._site.stall_timeout):
            hosts = ", ".join(sorted({worker.host for worker in self._held})[:5])
            state = (
                f"{len(self._held)} worker(s), on {hosts}, are still in a task. An encoder or a file system may hang"
                if hosts
                else "The workers have not got through their start-up check"
            )
            raise ClusterError(
                f"no task has finished for {self._site.stall_timeout}. {state}; "
                "if it really takes this long, raise --stall-timeout."
            )
