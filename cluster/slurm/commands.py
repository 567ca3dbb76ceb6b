"""Slurm's command-line programs."""

import os
import re
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from cluster.core.logs import log
from cluster.errors import ClusterError
from cluster.site import seconds

PROGRAMS = ("sbatch", "squeue", "scancel", "sinfo")
_TIMEOUT_S = 120
_CANCEL_WAIT_S = 5
# Variables that would hide jobs, make scancel ask, or beat the script; and those of a job that the driver is in.
_MISLEADING = re.compile(
    r"(SQUEUE|SCANCEL|SINFO)_|SBATCH_(ARRAY_INX|ERROR|EXPORT|OUTPUT|WAIT)$|SLURM_(?!CONF|CLUSTERS|JWT)"
)
_ENDED = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED",
    "SPECIAL_EXIT", "TIMEOUT",
}  # fmt: skip


class JobState(NamedTuple):
    state: str
    reason: str = "None"
    node: str = ""

    @property
    def ended(self) -> bool:
        return self.state in _ENDED


class PartitionLimits(NamedTuple):
    """None where there is no limit, or Slurm does not say."""

    walltime_s: float | None = None
    node_memory_mib: int | None = None


def call(*command: str, script: str = "") -> str:
    """A program's output. Raises ClusterError with Slurm's own words."""
    environment = {name: value for name, value in os.environ.items() if not _MISLEADING.match(name)}
    try:
        # In a session of its own, so that a second Ctrl-C cannot stop scancel.
        done = subprocess.run(
            command,
            input=os.fsencode(script),
            capture_output=True,
            timeout=_TIMEOUT_S,
            env=environment,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise ClusterError(
            f"{command[0]} is not on the PATH. Run this on a login node of the Slurm cluster, or use --cluster local."
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} did not answer within {_TIMEOUT_S} s.") from None
    except OSError as error:
        raise ClusterError(f"{command[0]} could not be run: {error.strerror}.") from error
    if done.returncode:
        raise ClusterError(done.stderr.decode(errors="replace").strip() or f"{command[0]} failed without a word.")
    return done.stdout.decode(errors="replace")


def _mine(name: str | None, clusters: Collection[str]) -> list[str]:
    return [
        f"--user={os.getuid()}",
        *[f"--name={name}"] * bool(name),
        *[f"--clusters={','.join(clusters)}"] * bool(clusters),
    ]


def job_states(name: str | None, clusters: Collection[str] = ()) -> dict[str, JobState]:
    """This user's jobs, or those of that name, by id. Slurm forgets a job some minutes after its end."""
    table = call("squeue", *_mine(name, clusters), "--noheader", "--all", "--states=all", "--format=%i|%T|%r|%N")
    return {
        fields[0]: JobState(*fields[1:]) for line in table.splitlines() if len(fields := line.strip().split("|")) == 4
    }


def restart_count(job_id: str, clusters: Collection[str] = ()) -> str:
    """How often a job has been requeued."""
    listing = call("squeue", *_mine(None, clusters), "--noheader", f"--jobs={job_id}", "--Format=RestartCnt")
    return "".join(listing.split()[-1:])


def cancel_jobs(name: str, clusters: Collection[str] = (), ids: Collection[str] = ()) -> bool:
    """Cancel this user's jobs of that name. Warns and returns False if it cannot. If it is all, it waits a moment."""
    try:
        call("scancel", *_mine(name, clusters), *ids)
    except ClusterError as error:
        log.warning(f"warning: jobs may be left: run `scancel {' '.join(_mine(name, clusters))}`. {error}")
        return False
    deadline, pause_s = time.monotonic() + _CANCEL_WAIT_S * (not ids), 0.05
    with suppress(ClusterError):
        while time.monotonic() < deadline and not all(job.ended for job in job_states(name, clusters).values()):
            time.sleep(pause_s := pause_s * 1.5)
    return True


def partition_limits(partition: str | None, clusters: str | None = None) -> PartitionLimits:
    """What a job may ask of every partition in a comma-separated list, or of the default one."""
    try:
        table = call(
            "sinfo", "--noheader", "--all", "--exact", "--format=%P %l %m", *[f"--clusters={clusters}"] * bool(clusters)
        )
    except ClusterError:
        return PartitionLimits()
    wanted = (partition or os.environ.get("SBATCH_PARTITION", "")).split(",")
    rows = [row for row in map(str.split, table.splitlines()) if len(row) == 3]
    rows = [row for row in rows if (row[0].rstrip("*") in wanted if any(wanted) else row[0].endswith("*"))]
    return PartitionLimits(
        min((seconds(limit) for _, limit, _ in rows if limit[0].isdigit()), default=None),
        max((int(memory) for _, _, memory in rows if memory.isdigit()), default=None),
    )
