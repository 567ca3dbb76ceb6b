"""The batch jobs of workers and of a submitted driver, built on dask-jobqueue's."""

import math
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import dask

from cluster import cuda
from cluster.core.tuning import ONE_THREAD
from cluster.errors import ClusterError, SiteError
from cluster.folder import KEY_FILE, job_log, job_name
from cluster.local import SUPERVISOR
from cluster.site import Site, mebibytes, option_name, seconds
from cluster.slurm.commands import call, partition_limits
from cluster.spec import ClusterSpec
from cluster.worker.probe import RETIRE_AT

# On import, dask-jobqueue 0.9 turns Ctrl-C into an exit with status 0, and fails outside the main thread for trying.
with patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMJob

DEFAULT_JOBS = 4
_WORKER_WALLTIME_S = 3600
_DRIVER_WALLTIME_S = 24 * 3600
_CORE_MEMORY_MIB = 2048
_GPU_MEMORY_MIB = 8192
_DRIVER_MEMORY_MIB = 6144
# Where memory is not managed, nodes are said to have 1 MB and any real request is refused.
_LEAST_MANAGED_MIB = 256
# Whatever a user's jobqueue.yaml says is meant for other programs.
_NO_JOBQUEUE_DEFAULTS = {f"jobqueue.slurm.{key}": None for key in ("queue", "account", "project", "log-directory")}


def _quoted(*words: str | Path) -> str:
    for word in map(str, words):
        if "\n" in word or "\r" in word or "\0" in word:
            raise SiteError(f"{word!r} holds a line break, which cannot go into a job script. Rename it.")
    return shlex.join(map(str, words))


def _quoted_but_variables(text: str) -> str:
    """One shell word in which $NAME and ${NAME} are expanded, or stop the job if they are not set, and nothing else.

    >>> print(_quoted_but_variables("/local/$USER/a b"))
    /local/"${USER:?}"'/a b'
    """
    pieces = re.split(r"\$(\{[A-Za-z_]\w*\}|[A-Za-z_]\w*)", text)
    return "".join(f'"${{{p.strip("{}")}:?}}"' if i % 2 else _quoted(p) for i, p in enumerate(pieces) if p)


def _log_directive(run: Path) -> str:
    """sbatch has quotes of its own, and reads % in a file's name as the start of a pattern."""
    if "\\" in str(run):
        raise SiteError(f"Slurm cannot write logs under {run}, because of the backslash. Choose another --results.")
    _quoted(run)
    pattern = str(job_log(Path(str(run).replace("%", "%%")), "%j"))
    return '--output="' + pattern.replace('"', '\\"') + '"'


def _walltime_s(partition: str | None, asked: str | None, usual_s: float) -> int:
    """Slurm counts in whole minutes, and a job over its partition's limit would wait for ever."""
    wanted_s = seconds(asked) if asked else min(usual_s, partition_limits(partition).walltime_s or usual_s)
    return 60 * math.ceil(wanted_s / 60)


def _memory_mib(partition: str | None, asked: str | None, usual_mib: int) -> int | None:
    if asked:
        return mebibytes(asked)
    most = partition_limits(partition).node_memory_mib or usual_mib
    return min(usual_mib, most) if most >= _LEAST_MANAGED_MIB else None


class Job(SLURMJob):  # type: ignore[misc]
    """A job that can be submitted any number of times. dask-jobqueue quotes nothing, so `body` comes ready-made."""

    job_id_regexp = r"(?m)^(?P<job_id>\d+)(;\S+)?\s*$"

    def __init__(
        self,
        site: Site,
        run: Path,
        *,
        name: str,
        partition: str | None,
        cores: int,
        gpus: int,
        memory_mib: int | None,
        walltime_s: int,
        extra_directives: Sequence[str],
        body: Sequence[str],
    ) -> None:
        with dask.config.set(_NO_JOBQUEUE_DEFAULTS):
            super().__init__(
                job_name=name,
                queue=partition,
                account=site.account,
                cores=cores,
                job_cpu=cores,
                processes=1,
                memory=f"{memory_mib or 1}MiB",
                job_mem=f"{memory_mib}M",
                walltime=f"{walltime_s // 3600:02}:{walltime_s // 60 % 60:02}:00",
                shebang="#!/usr/bin/env bash",
                job_script_prologue=[],
                job_directives_skip=[],
                job_extra_directives=[
                    _log_directive(run),
                    "--open-mode=append",
                    *([f"--qos={site.qos}"] if site.qos else []),
                    *([cuda.gres_directive(site.gpu_type, gpus)] if gpus else []),
                ],
            )
        # dask-jobqueue would skip by substring, so that -p took --cpus-per-task with it.
        left_out = {option_name(directive) for directive in (*site.skip_directives, *extra_directives)}
        if memory_mib is None or left_out & {"--mem-per-cpu", "--mem-per-gpu"}:
            left_out.add("--mem")
        directives = [line.removeprefix("#SBATCH ") for line in self.job_header.splitlines()]  # type: ignore[has-type]
        self._own_directives = [directive for directive in directives if option_name(directive) not in left_out]
        self.job_header = "\n".join(f"#SBATCH {line}" for line in (*self._own_directives, *extra_directives))
        self._partition, self.walltime_s = partition, walltime_s
        *self._job_script_prologue, self._command_template = body

    def _sbatch(self, option: str) -> str:
        # Said again as arguments, or a forgotten SBATCH_PARTITION in the environment would win over the script.
        again = [word for line in self._own_directives if "--output" not in line for word in shlex.split(line)]
        try:
            return call("sbatch", option, *again, script=self.job_script())
        except ClusterError as error:
            asked = self.job_header.replace("\n", "\n    ")
            raise ClusterError(f"Slurm did not take the job: {error}\n  It asked for:\n    {asked}") from None

    def try_out(self) -> None:
        """Raise ClusterError if sbatch would refuse the job."""
        self._sbatch("--test-only")

    def check_walltime(self) -> None:
        """For jobs that nobody watches: sbatch takes one that is over its partition's limit, and leaves it pending."""
        limit_s = partition_limits(self._partition).walltime_s
        # A QoS may lift the limit, and of several partitions one may suffice.
        if limit_s and self.walltime_s > limit_s and "--qos" not in self.job_header and "," not in str(self._partition):
            raise ClusterError(
                f"a job of {self.walltime_s // 60} minutes would never start: its partition allows {limit_s / 60:.0f} "
                "minutes. Lower --walltime or --driver-walltime, or choose another partition."
            )

    def submit(self) -> str:
        """Queue the job, and return its id."""
        try:
            return str(self._job_id_from_submit_output(self._sbatch("--parsable")))
        except ValueError as error:
            raise ClusterError(str(error)) from error


def job_shape(spec: ClusterSpec) -> tuple[int, int]:
    """How many jobs to keep in the queue, and how many workers each has."""
    site = spec.site
    each = 1 if site.gpus else site.cores
    if site.gpus > 1 and site.jobs not in (None, site.gpus):
        raise SiteError(
            f"each job has one GPU, so gpus = {site.gpus} does not go with jobs = {site.jobs}: set only one."
        )
    if spec.workers:
        each = min(each, spec.workers)
        return math.ceil(spec.workers / each), each
    return site.jobs or site.gpus or DEFAULT_JOBS, each


def _environment_lines(site: Site) -> list[str]:
    scratch = (
        [f"export TMPDIR={_quoted_but_variables(site.scratch)}", 'mkdir -p "$TMPDIR" || exit'] if site.scratch else []
    )
    return [*site.prologue, *scratch]


def worker_walltime_s(site: Site) -> int:
    return _walltime_s(site.partition, site.walltime, _WORKER_WALLTIME_S)


def closing_s(walltime_s: float) -> int:
    """The end of a job's walltime, in which its workers finish their tasks and take no new one."""
    return round(min(max(walltime_s / 10, 20), 900))


def worker_job(spec: ClusterSpec, run: Path, scheduler: str = "tls://DRIVER:PORT") -> Job:
    site, key = spec.site, run / KEY_FILE
    workers = job_shape(spec)[1]
    walltime_s = worker_walltime_s(site)
    working_s = walltime_s - closing_s(walltime_s)
    if site.gpus:
        variables, command = ONE_THREAD | cuda.dask_variables(), cuda.worker_command(scheduler, key)
    else:
        variables = ONE_THREAD
        command = [*SUPERVISOR, f"--scheduler={scheduler}", f"--key={key}", f"--workers={workers}"]
    if site.worker_interface:
        command.append(f"--interface={site.worker_interface}")
    unshared = "cannot read the key of this run. Unless the run is over, the results folder is not shared with it."
    return Job(
        site,
        run,
        name=job_name(run),
        partition=site.partition,
        cores=site.cores if site.gpus else workers,
        gpus=min(site.gpus, 1),
        memory_mib=_memory_mib(
            site.partition, site.memory, _GPU_MEMORY_MIB if site.gpus else workers * _CORE_MEMORY_MIB
        ),
        walltime_s=walltime_s,
        extra_directives=site.directives,
        body=[
            f"export {RETIRE_AT}=$(($(date +%s) + {working_s}))",
            *_environment_lines(site),
            *(f"export {name}={_quoted(value)}" for name, value in variables.items()),
            f'[ -r {_quoted(key)} ] || {{ echo "$HOSTNAME {unshared}"; exit 1; }}',
            f'exec {_quoted(*command)} --name="$SLURM_JOB_ID"',
        ],
    )


def driver_job(spec: ClusterSpec, command: Sequence[str], run: Path) -> Job:
    site = spec.site
    computes = spec.target in ("local", "cuda")
    partition = site.driver_partition or site.partition
    gpus = spec.workers or site.gpus or 1 if spec.target == "cuda" else 0
    cores = (gpus * site.cores or spec.workers or site.cores) if computes else 1
    workers_mib = (gpus * _GPU_MEMORY_MIB or cores * _CORE_MEMORY_MIB) if computes else 0
    return Job(
        site,
        run,
        name=f"{job_name(run)}-driver",
        partition=partition,
        cores=cores,
        gpus=gpus,
        memory_mib=_memory_mib(
            partition, site.driver_memory or (site.memory if computes else None), _DRIVER_MEMORY_MIB + workers_mib
        ),
        walltime_s=_walltime_s(
            partition, site.driver_walltime or (site.walltime if computes else None), _DRIVER_WALLTIME_S
        ),
        # Constraints and reservations that suit the workers' partition need not exist in the driver's own.
        extra_directives=() if site.driver_partition else site.directives,
        body=[*site.prologue, f"cd {_quoted(Path.cwd())} || exit", f"exec {_quoted(*command)}"],
    )
