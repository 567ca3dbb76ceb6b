"""Measuring one commit. It is a program of its own, since a process keeps the Python codecs that it has loaded."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from cluster.core.logs import log_ending
from cluster.worker.host import HOST
from metrics.core.errors import InputError
from pipeline.store.folder import ResultFolder
from pipeline.study.model import Study
from pipeline.study.sources import load_sources
from workflows.nightly.snapshot import Snapshot, read_snapshot, snapshot_bytes, take_snapshot
from workflows.run.runner import RunOptions, run_locked


def measure(study: Study, images: Collection[str], options: RunOptions, parent: Path, log: Path) -> Snapshot:
    """On the named images, or all. Its results go to a folder under `parent`, which the workers share, and go again."""
    with tempfile.TemporaryDirectory(prefix=".bisect-", dir=parent) as name, log.open("ab") as output:
        (Path(name) / "asked").write_bytes(pickle.dumps((study, images, options)))
        trial = subprocess.Popen([*HOST[:-1], __name__, name], stdout=output, stderr=output, start_new_session=True)
        try:
            trial.wait()
        finally:
            trial.terminate()
            trial.wait()
        if trial.returncode:
            raise InputError(f"the study did not run. {log_ending(log)}")
        return read_snapshot(Path(name) / "snapshot")


def _main(home: Path) -> None:
    study, images, options = pickle.loads((home / "asked").read_bytes())
    sources, folder = load_sources(study), ResultFolder(home / "results")
    sources = replace(sources, images=[one for one in sources.images if not images or one.name in images])
    with folder.writing():
        snapshot = take_snapshot(run_locked(sources, folder, options), datetime.now(UTC), None, options.search)
    (home / "snapshot").write_bytes(snapshot_bytes(snapshot))


if __name__ == "__main__":
    try:
        _main(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(str(error))
