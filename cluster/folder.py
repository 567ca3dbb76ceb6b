"""The folder of one run's logs and keys, and the clearing of what a killed run left in its own."""

import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from cluster.core.logs import says_nothing
from cluster.errors import ClusterError
from cluster.slurm.commands import cancel_jobs

KEY_FILE = "key.pem"
# A driver on another machine is taken for dead when it has not touched its claim for this long.
_SILENCE_S = 15 * 60


def run_path(folder: Path, name: str) -> Path:
    """Its last part also names the run's jobs, so it holds nothing that a shell or squeue would read."""
    return folder.absolute() / re.sub(r"[^A-Za-z0-9_-]", "_", name)[-120:]


def job_name(run: Path) -> str:
    return f"evalpipe-{run.name}"


def job_log(run: Path, job_id: str) -> Path:
    return run / f"job-{job_id}.log"


@contextmanager
def _writing_to(run: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ClusterError(f"{run}: cannot write the cluster's files there: {error.strerror}.") from error


def make_folder(run: Path) -> None:
    with _writing_to(run):
        run.mkdir(parents=True, exist_ok=True)


@contextmanager
def claimed(run: Path, key: str) -> Iterator[Path]:
    """Publish the run's key for its jobs, and cancel them at the end.

    Gives the claim, a file named after this process, which the caller touches now and then. It needs no lock,
    and so nothing that NFS lacks. The caller writes into it the names of other clusters that have taken a job.
    """
    claim = run / f"driver@{socket.gethostname()}@{os.getpid()}"
    try:
        with _writing_to(run):
            claim.touch()
            with os.fdopen(os.open(run / KEY_FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                if os.fstat(file.fileno()).st_mode & 0o077:
                    raise ClusterError(f"{run}: this file system cannot keep a key private. Choose another --results.")
                file.write(key)
        yield claim
    finally:
        _release(claim)


def _release(claim: Path) -> None:
    clusters = []
    with suppress(OSError):
        clusters = claim.read_text().split()
        (claim.parent / KEY_FILE).unlink()
    # Where Slurm does not answer, the claim stays and the next run tries again.
    if cancel_jobs(job_name(claim.parent), clusters):
        with suppress(OSError):
            claim.unlink()


def _is_abandoned(claim: Path) -> bool:
    _, host, pid = claim.name.split("@")
    touched = claim.stat().st_mtime
    if host != socket.gethostname():
        return time.time() - touched > _SILENCE_S
    try:
        driver = psutil.Process(int(pid))
        # A process much younger than the claim has only inherited the number.
        return bool(driver.status() == psutil.STATUS_ZOMBIE or driver.create_time() > touched + _SILENCE_S)
    except psutil.NoSuchProcess:
        return True


def _tidy(run: Path) -> None:
    with suppress(OSError):
        for log in run.glob("*.log"):
            if says_nothing(log):
                log.unlink()
        run.rmdir()


@contextmanager
def run_folder(folder: Path, name: str) -> Iterator[Path]:
    """Make the folder, and afterwards keep only the logs that say something. Clears up after killed runs first."""
    for claim in list(folder.absolute().glob("*/driver@*@*")):
        with suppress(OSError, ValueError, psutil.Error):
            # In a folder that a team shares, only its owner can cancel a run's jobs.
            if claim.stat().st_uid == os.getuid() and _is_abandoned(claim):
                _release(claim)
                _tidy(claim.parent)
    run = run_path(folder, name)
    make_folder(run)
    try:
        with _writing_to(run):
            (run / "driver.log").touch()
        yield run
    finally:
        _tidy(run)
