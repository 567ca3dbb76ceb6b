"""Hands tasks to Dask, which queues and places them, and decides what a lost one means.

Dask blames a death on every task that it had sent to the worker: even with `worker-saturation = 1` it sends several
while few are left. And it takes a walltime or a requeue for a death like any other. So a lost task runs again under
watch: it says when it begins and ends, and only a death in between, in a job that lives on, counts against it.
"""

import asyncio
import math
import pickle
import queue
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import count, islice
from typing import Any, Generic

import cloudpickle  # type: ignore[import-untyped, unused-ignore]
from distributed import Future, KilledWorker

from cluster.core.outcome import Hints, Outcome, Result, Task
from cluster.core.pool import Pool, Worker
from cluster.core.roster import MAX_DEATHS, Roster
from cluster.errors import ClusterError
from cluster.site import Site, seconds
from cluster.worker.admission import guarded

# Enough that a worker stays busy while the driver stores results, and few enough to leave the order open.
_TASKS_PER_WORKER = 4
_TICK_S = 0.25
# For each worker. To hand on and to store many results costs little more than one.
_LINGER_S = 0.004
_LONG_S = 10
_NEARLY_A_WHOLE_JOB = 0.8
_CLOCK_SLACK_S = 10
_PATIENCE_FOR_ANOTHER_HOST_S = 90
_PATIENCE_FOR_FIT_WORKERS_S = 30
_numbers = count()


@dataclass(eq=False)
class _Entry(Generic[Task]):
    task: Task
    pickled: bytes
    seconds: float | None
    avoid: Worker | None
    watched: bool
    key: str = ""
    future: "Future[Any] | None" = None
    lost_on: Worker | None = None
    deaths: int = 0


class Dispatch(Generic[Task, Result]):
    """One pass over some tasks. It is iterated in the driver's thread; the coroutines run on the event loop."""

    def __init__(self, pool: Pool, roster: Roster, site: Site, function: Callable[[Task], Result]) -> None:
        self._pool, self._roster, self._site, self._client = pool, roster, site, pool.link.client
        self._function = cloudpickle.dumps(function)
        self._arrivals: queue.SimpleQueue[Outcome[Task, Result] | Exception | None] = queue.SimpleQueue()
        self._out: set[_Entry[Task]] = set()
        self._progress_at = self._staffed_at = time.monotonic()

    def run(self, tasks: Iterable[Task], hints: Callable[[Task], Hints]) -> Iterator[list[Outcome[Task, Result]]]:
        source, out, on_loop = iter(tasks), 0, self._pool.link.loop.call_soon_threadsafe
        self._roster.on_admission, self._roster.on_loss = lambda: self._arrivals.put(None), self._take_back

        def feed() -> None:
            nonlocal out
            room = max(0, max(1, _TASKS_PER_WORKER * len(self._roster.ready)) - out)
            if entries := [self._entry(task, hints(task)) for task in islice(source, room)]:
                out += len(entries)
                on_loop(self._start, entries)

        try:
            feed()
            while out:
                outcomes = self._collect()
                out -= len(outcomes)
                self._check_progress(bool(outcomes))
                feed()
                yield outcomes
                feed()
        finally:
            if not self._pool.link.loop.is_closed():
                on_loop(self._abandon)

    def _abandon(self) -> None:
        """To cancel a coroutine would break the one request that fetches all results."""
        for entry in self._out:
            if entry.future:
                entry.future.release()
        self._out.clear()

    def _take_back(self, worker: Worker, keys: Collection[str]) -> None:
        """Someone else's scheduler would let these kill three more workers before it told us."""
        for entry in self._out:
            if entry.key in keys and entry.future:
                entry.lost_on = worker
                entry.future.release()

    def _entry(self, task: Task, hints: Hints) -> _Entry[Task]:
        may_be_cut_off = math.isfinite(self._pool.walltime_s) and (hints.seconds is None or hints.seconds > _LONG_S)
        return _Entry(task, pickle.dumps(task), hints.seconds, hints.avoid, may_be_cut_off)

    def _collect(self) -> list[Outcome[Task, Result]]:
        try:
            arrivals = [self._arrivals.get(timeout=_TICK_S)]
        except queue.Empty:
            return []
        time.sleep(min(_LINGER_S * len(self._roster.ready), _TICK_S))
        arrivals += [self._arrivals.get() for _ in range(self._arrivals.qsize())]
        for error in (one for one in arrivals if isinstance(one, Exception)):
            raise ClusterError(f"the connection to the scheduler was lost: {error!r}") from error
        return [one for one in arrivals if isinstance(one, Outcome)]

    def _submit(self, entries: list[_Entry[Task]], workers: list[Worker] | None = None) -> None:
        """Together, since the scheduler takes far longer over a graph than over a task in it."""
        closing_s, calls = min(max(self._pool.walltime_s / 10, 20), 900), []
        for entry in entries:
            self._roster.running.pop(entry.key, None)
            entry.key = f"evalpipe-{next(_numbers):09}-{self._roster.name[-8:]}"
            if entry.watched:
                self._roster.running[entry.key] = []
            need = entry.seconds, closing_s, 0.9 * self._roster.span_s
            calls.append((self._roster.name, entry.key * entry.watched, need, self._function, entry.pickled))
        keys, addresses = [one.key for one in entries], [one.address for one in workers] if workers else None
        # What has been out before goes first.
        priority = int(entries[0] in self._out)
        columns = zip(*calls, strict=True)
        futures = self._client.map(
            guarded, *columns, key=keys, workers=addresses, priority=priority, fifo_timeout="0ms"
        )
        for entry, future in zip(entries, futures, strict=True):
            entry.future = future

    def _start(self, entries: list[_Entry[Task]]) -> None:
        is_plain = self._roster.ready and not self._roster.must_restrict and self._client.status == "running"
        if is_plain and (plain := [one for one in entries if not one.avoid]):
            self._submit(plain)
        self._out.update(entries)
        for entry in entries:
            self._roster.spawn(self._see_through(entry))

    async def _see_through(self, entry: _Entry[Task]) -> None:
        try:
            while entry in self._out and not (outcome := await self._attempt(entry)):
                entry.future = entry.lost_on = None
            self._arrivals.put(outcome)
        except Exception as error:
            self._arrivals.put(error)
        finally:
            self._out.discard(entry)
            self._roster.running.pop(entry.key, None)

    async def _candidates(self, avoid: Worker | None) -> list[Worker] | None:
        """None for any. It waits for a fit worker, and for a while for one on another host."""
        roster, pool = self._roster, self._pool
        while True:
            others = [one for one in roster.ready if one is not avoid] if avoid else list(roster.ready)
            if avoid and (far := [one for one in others if one.host != avoid.host]):
                return far
            if avoid and avoid.host not in pool.sought:
                pool.sought[avoid.host] = time.monotonic() + _PATIENCE_FOR_ANOTHER_HOST_S
                pool.shun(avoid.host, None)
            may_come = pool.has_other_hosts or (not others and len(roster.ready) < pool.capacity)
            if roster.ready and not (avoid and may_come and time.monotonic() < pool.sought[avoid.host]):
                return (others or list(roster.ready)) if avoid or roster.must_restrict else None
            await asyncio.sleep(0.02 if len(self._out) < 10 else _TICK_S)

    async def _attempt(self, entry: _Entry[Task]) -> Outcome[Task, Result] | None:
        workers = None
        if not entry.future:
            workers = await self._candidates(entry.avoid)
            if entry not in self._out:
                return None
            if entry.deaths and not self._pool.is_ours:  # Or its scheduler has it kill the next worker too.
                workers = [min(workers or self._roster.ready, key=lambda one: hash((entry.key, one.address)))]
            self._submit([entry], workers)
        assert entry.future
        try:
            answer: Any = asyncio.ensure_future(entry.future) if workers else entry.future
            while workers and not (await asyncio.wait([answer], timeout=_TICK_S))[0]:
                if all(worker.gone for worker in workers):  # Dask would wait for them for ever.
                    answer.add_done_callback(lambda done: done.cancelled() or done.exception())
                    return await self._lost(entry, workers[0])
            address, how, content = await answer
        except Exception as loss:
            if entry.lost_on or isinstance(loss, KilledWorker):
                return await self._lost(entry, entry.lost_on)
            raise
        finally:
            entry.future.release()
        worker = self._roster.known[address]
        if how in ("late", "unfit"):
            self._roster.dismiss(worker)
            await asyncio.sleep(0.05)
            return None
        if entry.deaths and entry.avoid:
            self._roster.blame(entry.avoid, worker, "its workers died")
        result, error = (pickle.loads(content), None) if how == "done" else (None, content)
        return Outcome(entry.task, result, error, worker.host, worker=worker)

    async def _lost(self, entry: _Entry[Task], worker: Worker | None) -> Outcome[Task, Result] | None:
        began, was_watched, entry.watched = self._roster.running.get(entry.key), entry.watched, True
        if not began:
            entry.deaths += bool(worker and not was_watched)  # It may have been running.
            return None
        (worker, since), now = began[-1], time.monotonic()
        if now >= worker.ends_at - _CLOCK_SLACK_S:
            # One that began late gets a new job, and none gets a third.
            if entry.seconds != math.inf and now - since < _NEARLY_A_WHOLE_JOB * self._pool.walltime_s:
                entry.seconds = math.inf
                return None
            walltime, ran = (timedelta(seconds=round(value)) for value in (self._pool.walltime_s, now - since))
            error = f"it cannot fit the walltime of {walltime}: its job was ended when it had run for {ran}."
            return Outcome(entry.task, None, f"{error} Raise --walltime.", worker.host, out_of_time=True)
        if (cause := await asyncio.to_thread(self._pool.why_lost, worker)) is None:
            return None
        entry.deaths += len(began)
        if entry.deaths < MAX_DEATHS:
            entry.avoid = worker if entry.deaths == MAX_DEATHS - 1 else None
            return None
        error = f"its worker died {entry.deaths} times, last on {worker.host}: {cause}"
        return Outcome(entry.task, None, error, worker.host, died=True)

    def _check_progress(self, advanced: bool) -> None:
        now, roster, site = time.monotonic(), self._roster, self._site
        if advanced or not roster.ready:  # Time in a batch queue is not a stall.
            self._progress_at = now
        if advanced or roster.ready:
            self._staffed_at = now
        if advanced:
            return
        if self._client.status != "running":
            raise ClusterError("the connection to the scheduler was lost.")
        if (refusals := roster.refusals) and not roster.ready and not self._pool.has_other_hosts:
            if len(refusals) >= self._pool.capacity or now - refusals[-1][0] > _PATIENCE_FOR_FIT_WORKERS_S:
                raise ClusterError(refusals[-1][1])
            return
        self._pool.tend()
        if now - self._staffed_at > seconds(site.start_timeout):
            raise ClusterError(
                f"there has been no worker for {site.start_timeout} (--start-timeout). {self._pool.why_empty()}"
            )
        if now - self._progress_at > seconds(site.stall_timeout):
            hosts = ", ".join(sorted({worker.host for worker in list(roster.ready)})[:5])
            raise ClusterError(
                f"no task has finished for {site.stall_timeout}. {min(len(self._out), len(roster.ready))} worker(s), "
                f"among those on {hosts}, are still in a task. An encoder or a file system may hang; if it really "
                "takes this long, raise --stall-timeout."
            )
