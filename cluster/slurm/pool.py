"""Workers in Slurm jobs, which are kept at their number for as long as the session lasts.

dask-jobqueue's cluster object only logs a refusal, takes a pending, suspended or dead job for a live one, and sends the
next to the same bad node. So the jobs are watched here, through squeue.
"""

import os
import re
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from cluster.core.logs import log, log_ending, obituary
from cluster.core.pool import Pool, Worker
from cluster.core.scheduler import Link, in_background, own_scheduler
from cluster.errors import ClusterError, SiteError
from cluster.folder import claimed, job_log
from cluster.local import require_dask_cuda
from cluster.site import Site
from cluster.slurm.commands import JobState, call, cancel_jobs, job_states, restart_count
from cluster.slurm.jobscript import Job, job_shape, worker_job
from cluster.spec import ClusterSpec

# squeue loads a controller that everybody shares, so it is asked ever less often while nothing happens.
_LONGEST_POLL_S = 20
_RETRY_S = 60
_IDLE_S = 45
_SETTLED_S = 15
_STARTS_ON_A_NODE = 2
_NODES_TO_TRY = 4
# The reasons for waiting, from squeue's manual, that no amount of waiting cures; and those that only our own jobs can.
_HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|DependencyNeverSatisfied|(QOS|Assoc)Max\w+Per(Job|Node)\w*|QOSMin\w+|MaxMemPerLimit"
)
_USERS_LIMIT = re.compile(r"QOSMax\w+PerUser\w*|AssocMaxJobsLimit")
# Ends that say nothing about the job itself.
_MISFORTUNES = ("CANCELLED", "PREEMPTED", "NODE_FAIL")


@dataclass
class _Watched:
    state: JobState = field(default_factory=lambda: JobState("PENDING"))
    workers: set[Worker] = field(default_factory=set)
    """Empty until one has joined."""
    is_extra: bool = False
    changed_at: float = field(default_factory=time.monotonic)


class _SlurmPool(Pool):
    """`keep` runs in a thread of its own, since Slurm can take long to answer."""

    is_ours = has_other_hosts = True

    def __init__(self, link: Link, job: Job, jobs: int, workers_each: int, claim: Path) -> None:
        super().__init__(link, jobs * workers_each, walltime_s=job.walltime_s)
        self._job, self._wanted, self._claim, self._run = job, jobs, claim, claim.parent
        self._live: dict[str, _Watched] = {}
        self._clusters: set[str] = set()
        self._bad_nodes: dict[str, str] = {}
        self._doubted: list[str] = []
        self._failed_starts = Counter[str]()
        self._error: ClusterError | None = None
        self._last_failure, self._refusals, self._submit_at, self._warned = "", 0, 0.0, False
        self._news, self.stopping = threading.Event(), threading.Event()

    def note(self, worker: Worker) -> None:
        if job := self._live.get(worker.name.partition("-")[0]):
            job.workers, job.changed_at = job.workers | {worker}, time.monotonic()
        self._news.set()

    def shun(self, host: str, reason: str | None) -> None:
        if reason:
            self._bad_nodes, self._last_failure = self._bad_nodes | {host: reason}, reason
        else:
            self._doubted.append(host)
        self._news.set()

    def tend(self) -> None:
        if self._error:
            raise self._error

    def jobs(self) -> tuple[int, int, str]:
        live = list(self._live.values())
        # A worker may be here before squeue has been asked again.
        waiting = [job.state for job in live if job.state.state == "PENDING" and all(one.gone for one in job.workers)]
        return len(waiting), len(live) - len(waiting), ", ".join(sorted({one.reason for one in waiting} - {"None"})[:2])

    def why_empty(self) -> str:
        live = {job_id: job.state for job_id, job in self._live.items()}
        counts = Counter(f"{job.state} ({job.reason})".removesuffix(" (None)") for job in live.values())
        running = [job_id for job_id, job in live.items() if job.state == "RUNNING"]
        states = ", ".join(f"{count} {state}" for state, count in counts.items()) or "none"
        return (
            f"Jobs: {states}. {log_ending(job_log(self._run, running[0])) if running else self._last_failure}".strip()
        )

    def why_lost(self, worker: Worker) -> str | None:
        job_id, restarts, *_ = worker.name.split("-")
        cause = obituary(job_log(self._run, job_id), worker.pid)
        if cause and cause.startswith("see "):  # Its nanny did not outlive it.
            with suppress(ClusterError, KeyError):
                state = job_states(self._job.name, self._clusters)[job_id].state
                if state in ("OUT_OF_MEMORY", "FAILED"):
                    return f"its job ended ({state}); {cause}"
                # A requeued job may already be running again.
                if state != "RUNNING" or restart_count(job_id, self._clusters) not in (restarts, ""):
                    return None
        return cause

    def keep(self) -> None:
        try:
            self._top_up()
            pause_s, due = 1.0, 0.0
            while not self.stopping.wait(0.5):
                if self._news.is_set():
                    self._news.clear()
                    pause_s, due = 1, min(due, time.monotonic() + 1)
                if time.monotonic() >= due:
                    with suppress(OSError):
                        os.utime(self._claim)
                    self._review()
                    self._top_up()
                    due, pause_s = time.monotonic() + pause_s, min(1.5 * pause_s, _LONGEST_POLL_S)
        except Exception as error:
            self._error = (
                error if isinstance(error, ClusterError) else ClusterError(f"watching Slurm failed: {error!r}")
            )

    def _review(self) -> None:
        try:
            states = job_states(self._job.name, self._clusters)
        except ClusterError as error:  # Controllers restart and time out, while the jobs carry on.
            self._last_failure = str(error)
            return
        now, useless = time.monotonic(), []
        for job_id, job in self._live.items():
            if (state := states.get(job_id, JobState("FAILED"))) != job.state:
                if state.state == "PENDING" != job.state.state:  # Requeued.
                    job.workers = set()
                job.state, job.changed_at = state, now
                self._news.set()
            if state.ended and not job.workers and state.state not in _MISFORTUNES:
                self._failed_to_start(job_id, state)
            # Slurm takes minutes to miss a node, and a suspended job may never come back.
            is_silent = state.state == "SUSPENDED" or (
                state.state == "RUNNING" and job.workers and all(one.gone for one in job.workers)
            )
            if is_silent and now - job.changed_at > _IDLE_S:
                useless.append(job_id)
                self._doubted.append(state.node)
            elif state.state == "RUNNING" and state.node in self._bad_nodes:
                useless.append(job_id)
        # A requeued job may come back after it has been replaced.
        usual = [
            job_id
            for job_id, job in self._live.items()
            if not (job.is_extra or job.state.ended or job.state.state == "COMPLETING")
        ]
        useless += [job_id for job_id in usual if self._live[job_id].state.state == "PENDING"][
            : max(0, len(usual) - self._wanted)
        ]
        if useless:
            cancel_jobs(self._job.name, self._clusters, useless)
        self._live = {
            job_id: job for job_id, job in self._live.items() if not job.state.ended and job_id not in useless
        }
        if self._live and (hopeless := self._hopeless(now)):
            self._job.check_walltime()
            raise ClusterError(
                f"Slurm will never start the jobs: {hopeless}. Ask for less (--walltime, --cores, --memory), or choose "
                "another --partition, --account or --qos. Where one job is all that you may run, use --cluster "
                "local --submit."
            )

    def _hopeless(self, now: float) -> str | None:
        jobs = list(self._live.values())
        if all(_USERS_LIMIT.fullmatch(job.state.reason) and now - job.changed_at > _SETTLED_S for job in jobs):
            with suppress(ClusterError):
                others = {
                    job_id
                    for job_id, job in job_states(None, self._clusters).items()
                    if not job.ended and job.state != "PENDING"
                }
                return None if others - {os.environ.get("SLURM_JOB_ID")} else jobs[0].state.reason
        return jobs[0].state.reason if all(_HOPELESS.fullmatch(job.state.reason) for job in jobs) else None

    def _failed_to_start(self, job_id: str, state: JobState) -> None:
        path = job_log(self._run, job_id)
        unshared = f"It wrote no log, so its node probably does not share {self._run}: choose another --results."
        self._last_failure = (
            f"job {job_id} on {state.node or 'a node'} ended ({state.state}) before any of its workers had joined. "
            f"{log_ending(path) if path.exists() else unshared}"
        )
        self._failed_starts[state.node] += 1
        if self._failed_starts[state.node] >= _STARTS_ON_A_NODE and state.node not in self._bad_nodes:
            self.shun(state.node, self._last_failure)
            self.set_aside[state.node or "a node"] = self._last_failure

    def _submit(self, *also_without: str) -> None:
        job_id, clusters = self._job.submit(without=sorted({*self._bad_nodes, *also_without} - {""}))
        self._live, self._refusals = {**self._live, job_id: _Watched(is_extra=bool(also_without))}, 0
        self._news.set()
        if not self._clusters.issuperset(clusters):
            self._clusters = self._clusters.union(clusters)
            with suppress(OSError):
                self._claim.write_text(" ".join(self._clusters))

    def _top_up(self) -> None:
        # A job that is completing has no workers any more, and its epilogue may take minutes.
        jobs = [job for job in self._live.values() if job.state.state != "COMPLETING" or not job.workers]
        is_working = any(not one.gone for job in jobs for one in job.workers)
        if not is_working and (len(self._bad_nodes) >= _NODES_TO_TRY or "" in self._bad_nodes) and not self.has_worked:
            raise ClusterError(self._last_failure)
        while self._doubted:  # One more job, unless one that may land elsewhere is on its way.
            doubted = self._doubted.pop()
            if all(job.state.node == doubted or job.state.state == "PENDING" for job in jobs):
                try:
                    self._submit(doubted)
                    jobs.append(_Watched())
                except ClusterError:
                    self.sought[doubted] = 0
        for _ in range(self._wanted - len(jobs)):
            if self.stopping.is_set() or (self._live and time.monotonic() < self._submit_at):
                return
            try:
                self._submit()
            except ClusterError as error:
                self._refusals += 1
                reason = self._last_failure if self._bad_nodes else str(error)
                if not self._live and (self._bad_nodes or not self.has_worked or self._refusals > 8):
                    raise ClusterError(reason) from None
                self._submit_at = time.monotonic() + _RETRY_S
                if self._live and not self._warned:
                    self._warned = True
                    log.warning(f"warning: going on with fewer jobs for now: {reason}")
                return


def driver_hosts(site: Site) -> list[str]:
    """This machine's addresses, that of its name first. Dask's own guess would open a socket to the Internet."""
    interfaces = {
        name: [one.address for one in addresses if one.family == socket.AF_INET]
        for name, addresses in psutil.net_if_addrs().items()
    }
    if site.scheduler_interface:
        if found := interfaces.get(site.scheduler_interface):
            return found[:1]
        raise SiteError(
            f"scheduler_interface: {site.scheduler_interface} has no address here. There are {list(interfaces)}."
        )
    hosts, named = [host for own in interfaces.values() for host in own if not host.startswith("127.")], ""
    with suppress(OSError):
        named = socket.gethostbyname(socket.gethostname())
    return sorted(hosts, key=named.__ne__) or ["127.0.0.1"]


@contextmanager
def slurm_pool(spec: ClusterSpec, run: Path, preload: Sequence[str]) -> Iterator[Pool]:
    if spec.site.gpus:
        require_dask_cuda()
    with in_background(own_scheduler(driver_hosts(spec.site), dashboard=spec.dashboard), run) as link:
        job = worker_job(spec, run, link.addresses, preload)
        call("sbatch", "--version")
        with claimed(run, link.key) as claim:
            pool = _SlurmPool(link, job, *job_shape(spec), claim)
            keeper = threading.Thread(target=pool.keep, name="slurm-jobs", daemon=True)
            try:
                keeper.start()
                yield pool
            finally:
                # An sbatch that is under way must return first, or its job would escape the cancelling.
                pool.stopping.set()
                if keeper.is_alive():
                    keeper.join()
