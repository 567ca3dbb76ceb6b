"""Workers in Slurm jobs, which are kept at their number for as long as the session lasts.

dask-jobqueue's cluster object only logs a refusal, takes a pending or dead job for a live one, and does not replace
one that ends. So the jobs are watched here, through squeue.
"""

import logging
import math
import os
import re
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client
from distributed.utils import get_ip_interface

from cluster.core.logs import log_ending, obituary
from cluster.core.pool import Pool
from cluster.core.scheduler import own_cluster
from cluster.cuda import require_dask_cuda
from cluster.errors import ClusterError, SiteError
from cluster.folder import claimed, job_log, job_name
from cluster.site import Site
from cluster.slurm.commands import JobState, job_states
from cluster.slurm.jobscript import Job, closing_s, job_shape, worker_job
from cluster.spec import ClusterSpec

# squeue loads a controller that everybody shares, so it is asked often only for a while after something has happened.
_BUSY_POLL_S = 1
_QUIET_POLL_S = 20
_BUSY_FOR_S = 30
_RETRY_S = 60
# The reasons for waiting, from squeue's manual, that no amount of waiting cures.
_HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|DependencyNeverSatisfied|(QOS|Assoc)Max\w+Per(Job|Node)\w*|QOSMin\w+|MaxMemPerLimit"
)
# Ends that say nothing about the job itself.
_MISFORTUNES = ("CANCELLED", "PREEMPTED", "NODE_FAIL")
_FORGOTTEN = JobState("FAILED", "")


def _job_of(worker: str) -> str:
    return worker.partition("-")[0]


class _SlurmPool(Pool):
    """`keep` runs in a thread of its own, since Slurm can take long to answer."""

    def __init__(self, client: Client, job: Job, jobs: int, workers_each: int, run: Path) -> None:
        super().__init__(client, jobs * workers_each, walltime_s=job.walltime_s, closing_s=closing_s(job.walltime_s))
        self._job, self._wanted, self._run = job, jobs, run
        self._live: dict[str, JobState] = {}
        self._joined: set[str] = set()
        self._failures = 0
        self._last_failure = ""
        self._error: ClusterError | None = None
        self._event_at = time.monotonic()
        self._submit_at = 0.0
        self._warned = False
        self.stopping = threading.Event()

    def worker_joined(self, worker: str) -> None:
        self._joined.add(_job_of(worker))
        self._failures = 0
        self._event_at = time.monotonic()

    def worker_left(self) -> None:
        self._event_at = time.monotonic()

    def tend(self) -> None:
        if self._error:
            raise self._error

    def jobs(self) -> tuple[int, int]:
        live = self._live
        # A worker may be here before squeue has been asked again.
        pending = sum(job.state == "PENDING" and job_id not in self._joined for job_id, job in live.items())
        return pending, len(live) - pending

    def why_empty(self) -> str:
        live = self._live
        counts = Counter(f"{job.state} ({job.reason})".removesuffix(" (None)") for job in live.values())
        running = [job_id for job_id, job in live.items() if job.state == "RUNNING"]
        states = ", ".join(f"{count} {state}" for state, count in counts.items()) or "none"
        return (
            f"Jobs: {states}. {log_ending(job_log(self._run, running[0])) if running else self._last_failure}".strip()
        )

    def why_lost(self, worker: str) -> str:
        return obituary(job_log(self._run, _job_of(worker)), worker)

    def keep(self, claim: Path) -> None:
        try:
            self._top_up()
            polled_at = -math.inf
            while not self.stopping.wait(_BUSY_POLL_S):
                now = time.monotonic()
                if now - self._event_at < _BUSY_FOR_S or now - polled_at >= _QUIET_POLL_S:
                    polled_at = now
                    with suppress(OSError):
                        os.utime(claim)
                    self._review()
                    self._top_up()
        except Exception as error:
            self._error = (
                error if isinstance(error, ClusterError) else ClusterError(f"watching Slurm failed: {error!r}")
            )

    def _review(self) -> None:
        try:
            states = job_states(job_name(self._run))
        except ClusterError as error:
            # Controllers restart and time out, while the jobs carry on.
            self._last_failure = str(error)
            return
        current = {job_id: states.get(job_id, _FORGOTTEN) for job_id in self._live}
        if current != self._live:
            self._event_at = time.monotonic()
        self._live = {job_id: job for job_id, job in current.items() if not job.ended}
        for job_id, job in current.items():
            if job.ended and job_id not in self._joined and job.state not in _MISFORTUNES:
                self._fail(self._explain_death(job_id, job))
        reasons = [job.reason for job in self._live.values()]
        if reasons and all(map(_HOPELESS.fullmatch, reasons)):
            raise ClusterError(
                f"Slurm will never start the jobs: {reasons[0]}. Ask for less (--walltime, --cores, --memory), "
                "or choose another --partition, --account or --qos."
            )

    def _explain_death(self, job_id: str, job: JobState) -> str:
        log = job_log(self._run, job_id)
        unshared = f"It wrote no log, so the compute nodes probably do not share {self._run}: choose another --results."
        ending = log_ending(log) if log.exists() else unshared
        return f"job {job_id} ended ({job.state}) before any of its workers had joined. {ending}"

    def _fail(self, reason: str) -> None:
        """One bad node, or a cap on jobs, must not end a run that other jobs can carry."""
        self._failures += 1
        self._last_failure = reason
        if self._failures < min(self._wanted, 8) + 2:
            return
        if not self._joined & self._live.keys():
            raise ClusterError(reason)
        self._slow_down(reason)

    def _slow_down(self, reason: str) -> None:
        self._submit_at = time.monotonic() + _RETRY_S
        if not self._warned:
            self._warned = True
            logging.getLogger("cluster").warning(f"warning: going on with fewer jobs for now: {reason}")

    def _top_up(self) -> None:
        # A job that is completing has no workers any more, and its epilogue may take minutes.
        missing = self._wanted - sum(
            job.state != "COMPLETING" or job_id not in self._joined for job_id, job in self._live.items()
        )
        for _ in range(missing):
            if self.stopping.is_set() or (self._live and time.monotonic() < self._submit_at):
                return
            try:
                self._live = {**self._live, self._job.submit(): JobState("PENDING", "None")}
            except ClusterError as error:
                (self._slow_down if self._live else self._fail)(str(error))
                return
            finally:
                self._event_at = time.monotonic()


def scheduler_host(site: Site) -> str:
    """The address at which the nodes reach this machine. Dask's own guess would open a socket to the Internet."""
    try:
        if site.scheduler_interface:
            return str(get_ip_interface(site.scheduler_interface))
        return socket.gethostbyname(socket.gethostname())
    except ValueError as error:
        raise SiteError(f"scheduler_interface: {error}") from None
    except OSError:
        raise SiteError(
            f"this machine's name, {socket.gethostname()}, has no IPv4 address: "
            "set --scheduler-interface to its interface on the compute nodes' network (`ip addr` lists them)."
        ) from None


@contextmanager
def slurm_pool(spec: ClusterSpec, run: Path) -> Iterator[Pool]:
    if spec.site.gpus:
        require_dask_cuda()
    with own_cluster(scheduler_host(spec.site), run, n_workers=0) as (client, address, key):
        job = worker_job(spec, run, address)
        job.try_out()
        with claimed(run, key) as claim:
            pool = _SlurmPool(client, job, *job_shape(spec), run)
            keeper = threading.Thread(target=pool.keep, args=[claim], name="slurm-jobs", daemon=True)
            try:
                keeper.start()
                yield pool
            finally:
                # An sbatch that is under way must return first, or its job would escape the cancelling.
                pool.stopping.set()
                if keeper.is_alive():
                    keeper.join()
