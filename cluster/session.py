"""A cluster of any kind, for the length of a `with` block."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cluster.core.dispatch import Dispatch, Outcome, Result, Task
from cluster.core.pool import Pool
from cluster.core.roster import Roster, WorkerInfo
from cluster.core.signals import signals_held_back, sure_cleanup
from cluster.folder import job_log, make_folder, run_folder, run_path
from cluster.local import START, local_pool
from cluster.site import Site
from cluster.spec import ClusterSpec

__all__ = ["Outcome", "Session", "Status", "SubmittedJob", "WorkerInfo", "job_script", "open_session", "submit_driver"]


@dataclass(frozen=True)
class Status:
    """Workers that take tasks now and, on Slurm, the jobs behind them."""

    workers: int
    pending_jobs: int | None
    running_jobs: int | None


@dataclass(frozen=True)
class SubmittedJob:
    job_id: str
    log: Path


class Session:
    """`capacity` is the number of tasks that run at once when all the workers are up."""

    def __init__(self, pool: Pool, roster: Roster, site: Site) -> None:
        self.capacity = pool.capacity
        self._pool, self._roster, self._site = pool, roster, site

    def run(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[list[Outcome[Task, Result]]]:
        """Call `function` on each task, roughly in order, and yield the outcomes in batches as they arrive.

        `tasks` is read only a little ahead, and after an end it is asked again for as long as any task is out. While
        nothing arrives, an empty list comes four times a second. A task that raises, kills its worker again and again,
        or cannot fit a job's walltime has an outcome with an error. Raises ClusterError if the workers do not come, are
        unfit, or make no progress.
        """
        return iter(Dispatch(self._pool, self._roster, self._site, function, tasks))

    def status(self) -> Status:
        return Status(len(self._roster.ready), *self._pool.jobs())

    def workers_seen(self) -> list[WorkerInfo]:
        """Every worker that was admitted, including those that are gone."""
        return list(self._roster.seen)


def _open_pool(spec: ClusterSpec, folder: Path) -> AbstractContextManager[Pool]:
    # The others import Dask, which the local pool must be free to put off.
    if spec.target == "local":
        return local_pool(spec, folder)
    if spec.target == "cuda":
        from cluster.cuda import cuda_pool

        return cuda_pool(spec, folder)
    if spec.target == "slurm":
        from cluster.slurm.pool import slurm_pool

        return slurm_pool(spec, folder)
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
) -> Iterator[Session]:
    """Start a cluster or connect to one, without waiting for its workers. Whatever ends the block, nothing is left.

    Logs and keys go to `folder / name`, which Slurm's nodes must see; `name` is unique to the run. Each worker must be
    able to read `shared_paths`, and calls `worker_check` before its first task: if that raises, so does `Session.run`.
    """
    with sure_cleanup() as stack:
        pool = stack.enter_context(_open_pool(spec, stack.enter_context(run_folder(folder, name))))
        with signals_held_back():
            roster = Roster(pool, shared_paths, worker_check)
            stack.callback(roster.close)
        yield Session(pool, roster, spec.site)


def job_script(spec: ClusterSpec, folder: Path, name: str) -> str:
    """The script of a Slurm worker job. Nothing is written or submitted."""
    from cluster.slurm.jobscript import worker_job

    return str(worker_job(spec, run_path(folder, name)).job_script())


def worker_walltime_s(spec: ClusterSpec) -> int:
    """The time limit of a Slurm worker job."""
    from cluster.slurm import jobscript

    return jobscript.worker_walltime_s(spec.site)


def submit_driver(spec: ClusterSpec, arguments: Sequence[str], folder: Path, name: str) -> SubmittedJob:
    """Run `evalpipe ARGUMENTS...` as a batch job, in the current folder. `arguments` must not submit it again.

    The job of a local or CUDA cluster asks for the cores or GPUs that it will compute on.
    """
    from cluster.slurm.jobscript import driver_job, worker_job

    path = run_path(folder, name)
    job = driver_job(spec, [sys.executable, "-P", "-m", START, "workflows.cli", *arguments], path)
    # Better now than in a log that is read tomorrow.
    for each in [job, worker_job(spec, path)] if spec.target == "slurm" else [job]:
        each.try_out()
        each.check_walltime()
    make_folder(path)
    job_id = job.submit()
    return SubmittedJob(job_id, job_log(path, job_id))
