"""A cluster of any kind, for the length of a `with` block. Each kind is a `Pool`, and is chosen here."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cluster.core.outcome import Hints, Outcome, Result, Task
from cluster.core.pool import Pool, Worker
from cluster.core.signals import sure_cleanup
from cluster.folder import run_folder
from cluster.local import local_pool
from cluster.site import Site
from cluster.spec import ClusterSpec

if TYPE_CHECKING:
    from cluster.core.roster import Roster

__all__ = ["Hints", "Outcome", "Session", "Status", "Worker", "open_session"]


@dataclass(frozen=True)
class Status:
    """Workers that take tasks now and, on Slurm, the jobs behind them."""

    workers: int
    pending_jobs: int | None
    running_jobs: int | None
    reason: str = ""
    """Why jobs wait, in Slurm's words."""


class Session:
    """`capacity` is the number of tasks that run at once when all the workers are up."""

    def __init__(self, pool: Pool, roster: "Roster", site: Site) -> None:
        self.capacity, self.set_aside = pool.capacity, pool.set_aside
        self._pool, self._roster, self._site, self._on_loop = pool, roster, site, pool.link.loop.call_soon_threadsafe

    def run(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        hints: Callable[[Task], Hints] = lambda _: Hints(),
    ) -> Iterator[list[Outcome[Task, Result]]]:
        """Call `function` on each task, roughly in order, and yield the outcomes in batches as they arrive.

        `tasks` is read only a little ahead, and after an end it is asked again for as long as any task is out. While
        nothing arrives, an empty list comes four times a second. A task that raises, kills its worker again and again,
        or cannot fit a job's walltime has an outcome with an error. Raises ClusterError if the workers do not come, are
        unfit, or make no progress.
        """
        from cluster.core.dispatch import Dispatch

        return Dispatch(self._pool, self._roster, self._site, function).run(tasks, hints)

    def status(self) -> Status:
        return Status(len(self._roster.ready), *self._pool.jobs())

    def workers_seen(self) -> list[Worker]:
        """Every worker that was admitted, including those that are gone."""
        return list(self._roster.seen)

    def has_other_than(self, worker: Worker) -> bool:
        return self._pool.has_other_hosts or self.capacity > 1 or set(self._roster.ready.copy()) != {worker}

    def credit(self, worker: Worker) -> None:
        """It did a task without fault."""
        self._roster.credit(worker)

    def blame(self, worker: Worker, other: Worker, cause: str) -> None:
        """It failed where `other` has succeeded. After a few times, it or its host is set aside."""
        self._on_loop(self._roster.blame, worker, other, cause)

    def replace(self, worker: Worker) -> None:
        """Its process is beyond use."""
        self._on_loop(lambda: self._roster.dismiss(worker, restart=True))


def _open_pool(spec: ClusterSpec, folder: Path, preload: Sequence[str]) -> AbstractContextManager[Pool]:
    # The others import Dask, which the local pool must be free to put off.
    if spec.target in ("local", "cuda"):
        return local_pool(spec, folder, preload)
    if spec.target == "slurm":
        from cluster.slurm.pool import slurm_pool

        return slurm_pool(spec, folder, preload)
    from cluster.address import address_pool

    return address_pool(spec, folder)


@contextmanager
def open_session(
    spec: ClusterSpec,
    *,
    folder: Path,
    name: str,
    shared_paths: Sequence[Path] = (),
    worker_check: Callable[[], str] | None = None,
    preload: Sequence[str] = (),
) -> Iterator[Session]:
    """Start a cluster or connect to one, without waiting for its workers. Whatever ends the block, nothing is left.

    Logs and keys go to `folder / name`, which Slurm's nodes must see; `name` is unique to the run. A worker is used if
    it can read `shared_paths` and `worker_check` does not raise there. Each machine imports `preload` just once.
    """
    with sure_cleanup() as stack:
        pool = stack.enter_context(_open_pool(spec, stack.enter_context(run_folder(folder, name)), preload))
        from cluster.core.roster import Roster

        roster, loop = Roster(pool, shared_paths, worker_check), pool.link.loop
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(roster.close(), loop).result())
        asyncio.run_coroutine_threadsafe(roster.open(), loop).result()
        yield Session(pool, roster, spec.site)
