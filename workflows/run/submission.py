"""`--submit`: the command that is running, again as a Slurm job."""

import secrets

from cluster.slurm.submission import submit_driver
from cluster.spec import ClusterSpec
from pipeline.store.folder import ResultFolder
from workflows.render.console import command_line, printable


def submit_this_command(cluster: ClusterSpec, folder: ResultFolder) -> None:
    arguments = [argument for argument in command_line if argument != "--submit"]
    job = submit_driver(cluster, arguments, folder.root / "logs", f"driver-{secrets.token_hex(3)}")
    print(printable(f"Submitted Slurm job {job.job_id}. Its output goes to {job.log}"))
