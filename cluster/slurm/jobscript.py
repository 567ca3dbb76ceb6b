"""The batch jobs of workers and of a submitted driver. dask-jobqueue writes the header; it would not quote the body."""

import json
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cluster.core.tuning import ENDS_AT, ONE_THREAD
from cluster.errors import ClusterError, SiteError
from cluster.folder import KEY_FILE, job_log, job_name, run_path
from cluster.site import Site, mebibytes, option_name, option_value, seconds
from cluster.slurm.commands import PartitionLimits, call, cancel_jobs, partition_limits
from cluster.spec import ClusterSpec
from cluster.worker.host import HOST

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


def _limits(site: Site, partition: str | None) -> PartitionLimits:
    return partition_limits(partition, option_value(site.directives, "--clusters") or os.environ.get("SBATCH_CLUSTERS"))


def _walltime_s(limits: PartitionLimits, asked: str | None, usual_s: float) -> int:
    """Slurm counts in whole minutes, and a job over its partition's limit would wait for ever."""
    return 60 * math.ceil((seconds(asked) if asked else min(usual_s, limits.walltime_s or usual_s)) / 60)


def _header(settings: dict[str, Any]) -> str:
    """On import, dask-jobqueue 0.9 makes Ctrl-C exit with status 0. Outside the main thread it fails for trying."""
    if threading.current_thread() is not threading.main_thread():
        command = [*HOST[:-1], "cluster.slurm.jobscript", json.dumps(settings)]
        return subprocess.check_output(command, text=True).strip()
    handler = signal.getsignal(signal.SIGINT)
    import dask
    from dask_jobqueue.slurm import SLURMJob

    signal.signal(signal.SIGINT, handler)
    with dask.config.set(_NO_JOBQUEUE_DEFAULTS):
        return str(
            SLURMJob(**settings, processes=1, memory="1GiB", job_directives_skip=[], job_extra_directives=[]).job_header
        )


@dataclass(frozen=True)
class Job:
    """One that can be submitted any number of times."""

    name: str
    directives: tuple[str, ...]
    body: Sequence[str]
    walltime_s: int
    limits: PartitionLimits

    @property
    def job_header(self) -> str:
        return "\n".join(f"#SBATCH {line}" for line in self.directives)

    def job_script(self) -> str:
        return "\n".join(["#!/usr/bin/env bash", self.job_header, "", *self.body, ""])

    def _sbatch(self, *options: str) -> str:
        # Said again as arguments, or a forgotten SBATCH_PARTITION in the environment would win over the script.
        again = [word for line in self.directives for word in shlex.split(line)]
        try:
            return call("sbatch", *again, *options, script=self.job_script())
        except ClusterError as error:
            asked = self.job_header.replace("\n", "\n    ")
            raise ClusterError(f"Slurm did not take the job: {error}\n  It asked for:\n    {asked}") from None

    def submit(self, *options: str, without: Collection[str] = ()) -> tuple[str, list[str]]:
        """Queue the job, but not for these nodes. Gives its id, and the cluster that took it, if Slurm names one."""
        nodes = ",".join(filter(None, [option_value(self.directives, "--exclude"), *without]))
        said = self._sbatch("--parsable", *options, *[f"--exclude={nodes}"] * bool(without))
        if not (found := re.search(r"(?m)^(\d+)(?:;(\S+))?\s*$", said)):
            raise ClusterError(f"sbatch gave no job id, but said: {said.strip()}")
        return found[1], [found[2]] if found[2] else []

    def try_out(self) -> None:
        """Raise ClusterError if sbatch would refuse the job."""
        try:
            self._sbatch("--test-only")
        except ClusterError:  # That also fails where a job would only wait, as while the nodes are drained.
            job_id, clusters = self.submit("--hold")
            cancel_jobs(self.name, clusters, [job_id])

    def check_walltime(self) -> None:
        """For jobs that nobody watches: sbatch takes one that is over its partition's limit, and leaves it pending."""
        limit_s, partitions = self.limits.walltime_s, str(option_value(self.directives, "--partition"))
        # A QoS may lift the limit, and of several partitions one may suffice.
        if limit_s and self.walltime_s > limit_s and "--qos" not in self.job_header and "," not in partitions:
            raise ClusterError(
                f"a job of {self.walltime_s // 60} minutes would never start: its partition allows {limit_s / 60:.0f} "
                "minutes. Lower --walltime or --driver-walltime, or choose another partition."
            )


def _job(site: Site, run: Path, name: str, cores: int, gpus: int, usual: tuple[int, int], body: Sequence[str]) -> Job:
    """`usual` is the memory in MiB and the walltime in seconds, where the site gives none."""
    limits = _limits(site, site.partition)
    walltime_s, most_mib = _walltime_s(limits, site.walltime, usual[1]), limits.node_memory_mib or usual[0]
    memory_mib = mebibytes(site.memory) if site.memory else min(usual[0], most_mib)
    header = _header(
        {"job_name": name, "queue": site.partition, "account": site.account, "cores": cores, "job_cpu": cores}
        | {"job_mem": f"{memory_mib}M", "walltime": f"{walltime_s // 3600:02}:{walltime_s // 60 % 60:02}:00"}
    )
    own = [*header.replace("#SBATCH ", "").splitlines(), _log_directive(run), "--open-mode=append"]
    own += [f"--qos={site.qos}"] * bool(site.qos)
    own += [f"--gres=gpu:{site.gpu_type}:{gpus}" if site.gpu_type else f"--gres=gpu:{gpus}"] * bool(gpus)
    # dask-jobqueue would skip by substring, so that -p took --cpus-per-task with it.
    left_out = set(map(option_name, (*site.skip_directives, *site.directives)))
    if (not site.memory and most_mib < _LEAST_MANAGED_MIB) or left_out & {"--mem-per-cpu", "--mem-per-gpu"}:
        left_out.add("--mem")
    return Job(
        name, (*(one for one in own if option_name(one) not in left_out), *site.directives), body, walltime_s, limits
    )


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


def worker_walltime_s(site: Site) -> int:
    return _walltime_s(_limits(site, site.partition), site.walltime, _WORKER_WALLTIME_S)


def worker_job(
    spec: ClusterSpec, run: Path, addresses: Sequence[str] = ("tls://DRIVER:PORT",), preload: Sequence[str] = ()
) -> Job:
    site, key, workers = spec.site, run / KEY_FILE, job_shape(spec)[1]
    command = [*HOST, *(f"--scheduler={address}" for address in addresses), f"--key={key}"]
    command += ["--cuda"] if site.gpus else [f"--workers={workers}", *(f"--preload={name}" for name in preload)]
    command += [f"--interface={site.worker_interface}"] * bool(site.worker_interface)
    unshared = "cannot read the key of this run. Unless the run is over, the results folder is not shared with it."
    body = [
        f"export {ENDS_AT}=${{SLURM_JOB_END_TIME:-$(($(date +%s) + {worker_walltime_s(site)}))}}",
        *site.prologue,
        *(
            [f"export TMPDIR={_quoted_but_variables(site.scratch)}", 'mkdir -p "$TMPDIR" || exit']
            if site.scratch
            else []
        ),
        *(f"export {name}={_quoted(value)}" for name, value in ONE_THREAD.items()),
        f'[ -r {_quoted(key)} ] || {{ echo "$HOSTNAME {unshared}"; exit 1; }}',
        f'exec {_quoted(*command)} --name="$SLURM_JOB_ID-${{SLURM_RESTART_COUNT:-0}}"',
    ]
    usual = (
        max(_GPU_MEMORY_MIB * bool(site.gpus), workers * max(_CORE_MEMORY_MIB, spec.task_memory_mib)),
        _WORKER_WALLTIME_S,
    )
    return _job(site, run, job_name(run), site.cores if site.gpus else workers, min(site.gpus, 1), usual, body)


def job_script(spec: ClusterSpec, folder: Path, name: str) -> str:
    """That of a worker job. Nothing is written or submitted."""
    return worker_job(spec, run_path(folder, name)).job_script()


def driver_job(spec: ClusterSpec, command: Sequence[str], run: Path) -> Job:
    """That of a local or CUDA cluster asks for the cores or GPUs that it will compute on."""
    site, computes = spec.site, spec.target in ("local", "cuda")
    gpus = spec.workers or site.gpus or 1 if spec.target == "cuda" else 0
    cores = (gpus * site.cores or spec.workers or site.cores) if computes else 1
    workers_mib = (gpus * _GPU_MEMORY_MIB or cores * max(_CORE_MEMORY_MIB, spec.task_memory_mib)) if computes else 0
    own = {
        "partition": site.driver_partition or site.partition,
        "memory": site.driver_memory or (site.memory if computes else None),
        "walltime": site.driver_walltime or (site.walltime if computes else None),
        # Constraints and reservations that suit the workers' partition need not exist in the driver's own.
        "directives": () if site.driver_partition else site.directives,
    }
    body = [*site.prologue, f"cd {_quoted(Path.cwd())} || exit", f"exec {_quoted(*command)}"]
    usual = _DRIVER_MEMORY_MIB + workers_mib, _DRIVER_WALLTIME_S
    return _job(site.model_copy(update=own), run, f"{job_name(run)}-driver", cores, gpus, usual, body)


if __name__ == "__main__":
    print(_header(json.loads(sys.argv[1])))
