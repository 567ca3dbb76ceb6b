"""The driver itself as a batch job."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cluster.core.logs import log
from cluster.errors import ClusterError
from cluster.folder import job_log, make_folder, run_path
from cluster.slurm.commands import job_states
from cluster.slurm.jobscript import driver_job, worker_job
from cluster.spec import ClusterSpec
from cluster.worker.host import HOST


class SubmittedJob(NamedTuple):
    job_id: str
    log: Path


def submit_driver(spec: ClusterSpec, arguments: Sequence[str], folder: Path, name: str) -> SubmittedJob:
    """Run `evalpipe ARGUMENTS...` in the current folder. `arguments` must not submit it again."""
    path = run_path(folder, name)
    job = driver_job(spec, [*HOST[:-1], "workflows.cli", *arguments], path)
    # Better now than in a log that is read tomorrow.
    for each in [job, worker_job(spec, path)] if spec.target == "slurm" else [job]:
        each.try_out()
        each.check_walltime()
    make_folder(path)
    job_id, clusters = job.submit()
    output, state = job_log(path, job_id), None
    for pause_s in (0.3, 0.7, 1, 2, 3, 3):
        time.sleep(pause_s)
        with suppress(ClusterError):
            state = job_states(job.name, clusters).get(job_id)
        if output in path.iterdir():  # Listing the folder gets past NFS's memory of a missing file.
            break
    else:
        unshared = f"the compute nodes do not share {folder.parent}"
        if state and state.ended:
            raise ClusterError(
                f"job {job_id} ended ({state.state}) without a log, so probably {unshared}. Choose another --results."
            )
        waits = f" ({state.reason})" if state else ""
        log.warning(f"job {job_id} has not started yet{waits}. If it ends without a log, {unshared}.")
    return SubmittedJob(job_id, output)
