"""Which workers may take tasks, and the one way of sending them a call.

A worker is admitted once it has the driver's software, sees the shared files and has passed the caller's check.
The coroutines run on the client's event loop; the driver's thread only reads what they publish.
"""

import asyncio
import inspect
import itertools
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped, unused-ignore]

from cluster.core.pool import Pool
from cluster.errors import ClusterError
from cluster.worker import probe, remote

Result = TypeVar("Result")

_POLL_S = 0.25
_POLL_WHILE_STARTING_S = 0.03
_MAX_DEATHS_IN_CHECK = 3
# A pickled function would need our package, or else our version of Python, at the other end. Source text needs neither.
_PROBE = "exec(source, globals()) or describe(worker=worker)"


@dataclass(frozen=True)
class WorkerInfo:
    """A worker that was admitted. `check` is what the session's `worker_check` returned there."""

    host: str
    check: str


@dataclass(eq=False)
class Worker:
    """One process. Its successor at the same address is another Worker, with another ticket."""

    address: str
    name: str
    host: str = ""
    retires_at: float = float("inf")
    joined_at: float = field(default_factory=time.monotonic)
    dismissed: bool = False
    ticket: str = field(default_factory=lambda: uuid.uuid4().hex)
    gone: "asyncio.Future[None]" = field(default_factory=asyncio.Future)


def _mismatch(ours: dict[str, Any], theirs: dict[str, Any]) -> str | None:
    if "problem" in theirs:
        return f"{theirs['problem']}."
    differences = [
        f"{name} {theirs['versions'][name]} (the driver has {version})"
        for name, version in ours["versions"].items()
        if theirs["versions"][name] != version
    ]
    if differences:
        return f"it has {', '.join(differences)}. Give it the driver's environment."
    if theirs["sources"] != ours["sources"]:
        return (
            f"its evalpipe sources ({theirs['sources']}) differ from the driver's ({ours['sources']}). "
            "Install the same evalpipe everywhere, and do not edit it during a run."
        )
    return None


class Roster:
    def __init__(self, pool: Pool, shared_paths: Sequence[Path], check: Callable[[], str] | None) -> None:
        self.ready: tuple[Worker, ...] = ()
        self.seen: list[WorkerInfo] = []
        self.error: ClusterError | None = None
        self.on_admission: Callable[[], None] = lambda: None
        self._pool = pool
        self._client: Any = pool.client
        self._requirements = cloudpickle.dumps(check), pickle.dumps([str(path.absolute()) for path in shared_paths])
        self._ours = probe.describe(worker=False)
        self._probe_source = inspect.getsource(probe)
        self._present: dict[str, Worker] = {}
        self._background: set[asyncio.Task[None]] = set()
        self._order = itertools.count()
        self._deaths_in_check = 0
        self._warned_of_threads = False
        self._on_loop(self._start()).result()

    @property
    def connected(self) -> int:
        """How many workers the scheduler has, admitted or not."""
        return len(self._present)

    def execute(self, worker: Worker, function: bytes, task: bytes) -> "Future[remote.Reply | None]":
        """Queue a task on a worker. The future holds None if the worker is lost first."""
        return self._on_loop(self._call(worker, remote.execute, function, task))

    def dismiss(self, worker: Worker) -> None:
        """Close an idle worker for good."""
        worker.dismissed = True
        self._on_loop(self._retire(worker))

    def close(self) -> None:
        self._on_loop(self._stop()).result()

    def _on_loop(self, coroutine: Coroutine[Any, Any, Result]) -> "Future[Result]":
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    def _spawn(self, coroutine: Coroutine[Any, Any, None]) -> None:
        def finish(task: "asyncio.Task[None]") -> None:
            self._background.discard(task)
            if not task.cancelled() and (error := task.exception()) and not self.error:
                self.error = error if isinstance(error, ClusterError) else ClusterError(f"Dask failed: {error!r}")

        task = asyncio.create_task(coroutine)
        self._background.add(task)
        task.add_done_callback(finish)

    async def _start(self) -> None:
        self._spawn(self._watch())

    async def _stop(self) -> None:
        for task in self._background:
            task.cancel()
        await asyncio.gather(*self._background, return_exceptions=True)

    async def _retire(self, worker: Worker) -> None:
        await self._client.retire_workers([worker.address], close_workers=True)

    async def _watch(self) -> None:
        hurry_until = time.monotonic() + 5
        scheduler = self._client.scheduler
        if self._client.cluster is None:
            theirs = await self._client.run_on_scheduler(eval, _PROBE, {"source": self._probe_source, "worker": False})
            # Of our code the scheduler only imports one small module, so its sources need not match.
            if reason := _mismatch(self._ours, {**theirs, "sources": self._ours.get("sources")}):
                raise ClusterError(f"the scheduler on {theirs['host']} cannot be used: {reason}")
        while True:
            try:
                addresses = (await scheduler.ncores()).keys()
                # The details are long, so they are asked for only when there is a newcomer.
                details = (
                    (await scheduler.identity(n_workers=-1))["workers"] if addresses - self._present.keys() else {}
                )
            except (OSError, RuntimeError) as error:
                raise ClusterError(f"the connection to the scheduler at {scheduler.address} was lost.") from error
            for address in self._present.keys() - addresses:
                self._drop(self._present[address])
            for address in details.keys() - self._present.keys():
                self._present[address] = Worker(address, str(details[address]["name"]))
                self._spawn(self._admit(self._present[address], details[address]["nthreads"]))
            starting = len(self._present) < self._pool.capacity and time.monotonic() < hurry_until
            await asyncio.sleep(_POLL_WHILE_STARTING_S if starting else _POLL_S)

    def _drop(self, worker: Worker) -> None:
        if not worker.gone.done():
            del self._present[worker.address]
            self.ready = tuple(other for other in self.ready if other is not worker)
            worker.gone.set_result(None)
            self._pool.worker_left()

    async def _unless_gone(self, worker: Worker, answer: Any) -> Any:
        """Wait for an answer from a worker; None if it is lost."""
        waiting = asyncio.ensure_future(answer)
        waiting.add_done_callback(lambda done: done.cancelled() or done.exception())
        # Not cancelled when the worker goes: the client shares one request among all the results being fetched.
        await asyncio.wait([waiting, worker.gone], return_when=asyncio.FIRST_COMPLETED)
        if waiting.done() and not waiting.cancelled():
            if not (error := waiting.exception()):
                return waiting.result()
            logging.getLogger("distributed").warning("No answer from %s: %r", worker.address, error)
        return None

    async def _call(self, worker: Worker, function: Callable[..., Any], *arguments: bytes) -> remote.Reply | None:
        number = next(self._order)
        future = self._client.submit(
            function,
            worker.ticket,
            *arguments,
            key=f"evalpipe-{worker.ticket}-{number}",
            workers=[worker.address],
            priority=-number,
        )
        try:
            reply: remote.Reply | None = await self._unless_gone(worker, self._client.gather(future))
        finally:
            future.release()
        if reply is None:
            self._drop(worker)
        return reply

    async def _admit(self, worker: Worker, threads: int) -> None:
        scope = {"source": self._probe_source, "worker": True}
        answers = await self._unless_gone(worker, self._client.run(eval, _PROBE, scope, workers=[worker.address]))
        reply = None
        if answers:
            theirs = answers[worker.address]
            worker.host, worker.retires_at = theirs["host"], time.monotonic() + theirs["lifetime_s"]
            if reason := _mismatch(self._ours, theirs):
                raise ClusterError(f"the worker on {worker.host} cannot be used: {reason}")
            self._pool.worker_joined(worker.name)
            reply = await self._call(worker, remote.admit, *self._requirements)
        if reply is None or worker.gone.done():
            self._drop(worker)
            self._deaths_in_check += 1
            # One cancelled job takes many workers at once; only deaths that go on mean that none will ever pass.
            if self._deaths_in_check >= _MAX_DEATHS_IN_CHECK * self._pool.capacity and not self.ready:
                cause = await asyncio.to_thread(self._pool.why_lost, worker.name)
                raise ClusterError(
                    "the workers die, or the scheduler cannot connect to them (check worker_interface), before their "
                    f"first task. The last was {worker.address}: {cause}"
                )
            return
        if reply.result is None:
            raise ClusterError(f"the worker on {worker.host} cannot be used: {reply.error}")
        if threads > 1 and not self._warned_of_threads:
            self._warned_of_threads = True
            logging.getLogger("cluster").warning(
                f"warning: a worker runs one task at a time, but the one on {worker.host} has {threads} threads. "
                "To use every core, start workers with --nthreads 1 --nworkers CORES."
            )
        self._deaths_in_check = 0
        self.seen.append(WorkerInfo(worker.host, pickle.loads(reply.result)))
        self.ready += (worker,)
        self.on_admission()
