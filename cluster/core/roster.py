"""Which workers are fit for tasks. Dask knows no bad node: one that fails at once draws the whole queue.

All of it runs on the event loop; the driver's thread only reads.
"""

import asyncio
import math
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped, unused-ignore]

from cluster.core.logs import log
from cluster.core.pool import Pool, Worker
from cluster.errors import ClusterError
from cluster.worker import admission, probe

MAX_DEATHS = 3
_MOST_STRIKES = 2.5
_FORGIVEN_FOR_A_TASK = 0.1

for _module in (admission, probe):
    cloudpickle.register_pickle_by_value(_module)


class Roster:
    def __init__(self, pool: Pool, shared_paths: Sequence[Path], check: Callable[[], str] | None) -> None:
        self.name = f"evalpipe-{uuid.uuid4().hex}"
        self.known: dict[str, Worker] = {}
        self.ready: dict[Worker, None] = {}
        self.seen: list[Worker] = []
        self.running: dict[str, list[tuple[Worker, float]]] = {}
        """Where and when each watched task has begun and not ended."""
        self.refusals: list[tuple[float, str]] = []
        """Since the last admission."""
        self.span_s = math.inf
        """The time that the newest job had left when it joined."""
        self.on_admission: Callable[[], None] = lambda: None
        self.on_loss: Callable[[Worker, Collection[str]], None] = lambda worker, keys: None
        self._pool, self._client = pool, pool.link.client
        paths = [str(path.absolute()) for path in shared_paths]
        self._plugin = admission.Admission(self.name, paths, cloudpickle.dumps(check or str))
        self._shunned: set[Worker] = set()
        self._names: set[str] = set()
        self._deaths_in_check = Counter[str]()
        self._chores: set[asyncio.Task[Any]] = set()
        self._warned_of_threads = False

    async def open(self) -> None:
        self._client.subscribe_topic(self.name, self._heard)
        self._client.subscribe_topic("all", self._heard_of_all)
        await asyncio.sleep(0.02)  # The subscriptions go by a batched stream, which the plug-in would overtake.
        try:
            await self._client.register_plugin(self._plugin, name=self.name)
        except Exception as error:
            raise ClusterError(f"a worker could not load evalpipe's plug-in: {error!r}") from error

    async def close(self) -> None:
        with suppress(Exception):
            self._client.unsubscribe_topic("all")
            if not self._pool.is_ours and self._client.status == "running":
                await asyncio.wait_for(self._client.unregister_worker_plugin(self.name), 5)

    def spawn(self, coroutine: Coroutine[Any, Any, Any]) -> "asyncio.Task[Any]":
        self._chores.add(chore := asyncio.create_task(coroutine))
        chore.add_done_callback(self._chores.discard)
        return chore

    def _heard(self, event: tuple[float, list[Any]]) -> None:
        what, address, *facts = event[1]
        if what == "joined":
            name, host, pid, left_s, threads = facts
            self.known[address] = worker = Worker(address, name, host, pid, time.monotonic() + left_s)
            self.spawn(self._admit(worker, threads))
        elif what == "began" and facts[0] in self.running:
            self.running[facts[0]].append((self.known[address], time.monotonic()))
        elif self.running.get(facts[0]):
            self.running[facts[0]].pop()

    def _heard_of_all(self, event: tuple[float, Any]) -> None:
        news = event[1] if isinstance(event[1], dict) else {}
        if news.get("action") == "remove-worker" and (worker := self.known.get(news["worker"])):
            worker.gone = True
            self.ready.pop(worker, None)
            self._shunned.discard(worker)
            self._pool.note(worker)
            self.on_loss(worker, () if news.get("expected") else news["processing-tasks"])

    async def _admit(self, worker: Worker, threads: int) -> None:
        self._pool.note(worker)
        try:
            fit, text = (await self._client.run(admission.verdict, self.name, workers=[worker.address]))[worker.address]
        except Exception:
            await asyncio.sleep(0.2)
            fit, text = False, f"the scheduler cannot connect to it at {worker.address}: check worker_interface."
            if worker.gone:
                self._deaths_in_check[worker.name] += 1
                if self._deaths_in_check[worker.name] < MAX_DEATHS:
                    return
                text = f"it dies before its first task: {await asyncio.to_thread(self._pool.why_lost, worker)}"
        if not fit:
            self.refusals.append((time.monotonic(), f"the worker on {worker.host} cannot be used: {text}"))
            self._set_aside(worker, self.refusals[-1][1], whole_host=not self._has_sound_sibling(worker))
        elif worker.host in self._pool.set_aside:
            self.dismiss(worker)
        elif not worker.gone and worker not in self._shunned:
            if threads > 1 and not self._warned_of_threads:
                self._warned_of_threads = True
                log.warning(
                    f"warning: a worker runs one task at a time, but the one on {worker.host} has {threads} threads. "
                    "To use every core, start workers with --nthreads 1 --nworkers CORES."
                )
            if worker.name not in self._names:
                self.span_s = worker.ends_at - time.monotonic()
            self._names.add(worker.name)
            worker.check, self.ready[worker], self.refusals = text, None, []
            self.seen.append(worker)
            self._pool.has_worked = True
            self.on_admission()

    def _has_sound_sibling(self, worker: Worker) -> bool:
        """Or the pool has no other host to turn to, so that its siblings must have their chance."""
        siblings = [one for one in self.ready if one.host == worker.host and one is not worker]
        return any(not one.strikes for one in siblings) or not (
            self._pool.has_other_hosts or {one.host for one in self.ready} - {worker.host}
        )

    def _set_aside(self, worker: Worker, reason: str, *, whole_host: bool) -> None:
        self._pool.set_aside.setdefault(worker.host if whole_host else f"worker {worker.name} on {worker.host}", reason)
        for one in {worker, *(one for one in self.ready if whole_host and one.host == worker.host)}:
            self.dismiss(one)
        if whole_host:
            self._pool.shun(worker.host, reason)

    def credit(self, worker: Worker) -> None:
        worker.strikes = max(0, worker.strikes - _FORGIVEN_FOR_A_TASK)

    def blame(self, worker: Worker, other: Worker, cause: str) -> None:
        """It failed where `other` has succeeded."""
        worker.strikes += 1
        if (
            worker.strikes > _MOST_STRIKES
            and worker not in self._shunned
            and other in self.ready
            and other is not worker
        ):
            whole_host = other.host != worker.host and not self._has_sound_sibling(worker)
            self._set_aside(worker, f"it failed where others succeeded: {cause}", whole_host=whole_host)

    def dismiss(self, worker: Worker, *, restart: bool = False) -> None:
        """Give it no more tasks, and close it if it is ours. Its nanny may `restart` it, also in another's cluster."""

        async def close() -> None:
            # Dask keeps a worker whose results have not been fetched yet.
            while not worker.gone:
                with suppress(Exception):
                    await (
                        self._client.restart_workers([worker.address])
                        if restart
                        else self._client.retire_workers([worker.address], close_workers=True)
                    )
                await asyncio.sleep(0.3 if self._pool.is_ours else math.inf)

        self.ready.pop(worker, None)
        if not worker.gone and worker not in self._shunned:
            self._shunned.add(worker)
            if self._pool.is_ours or restart:
                self.spawn(close())

    @property
    def must_restrict(self) -> bool:
        return bool(self._shunned) and not self._pool.is_ours
