"""The folder of one run's logs and keys."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cluster.errors import ClusterError


def run_path(folder: Path, name: str) -> Path:
    """Its last part also names the run's jobs, so it holds nothing that a shell or squeue would read."""
    return folder.absolute() / re.sub(r"[^A-Za-z0-9_-]", "_", name)[-120:]


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
        (path / "driver.log").touch()
    except OSError as error:
        raise ClusterError(f"{path}: cannot write the cluster's logs there: {error.strerror}.") from error


@contextmanager
def run_folder(folder: Path, name: str) -> Iterator[Path]:
    """Make the folder, and afterwards keep only the logs that say something."""
    path = run_path(folder, name)
    make_folder(path)
    try:
        yield path
    finally:
        with suppress(OSError):
            for log in path.glob("*.log"):
                if not log.stat().st_size:
                    log.unlink()
            path.rmdir()
