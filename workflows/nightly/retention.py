"""Removing old nights, with the stored work, records and logs that only they needed."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pyarrow as pa

from cluster.folder import run_path
from pipeline.store.errors import DamagedTableError
from pipeline.store.folder import ResultFolder, opened, run_id_of
from pipeline.tables.pruning import free_work_of
from workflows.nightly.history import NIGHT_POINTS, NIGHTS, night_path
from workflows.nightly.record import Night, Stamp


def log_folder(folder: ResultFolder, study: str) -> Path:
    """Where scheduled nights print to."""
    return run_path(folder.root / "logs", f"nightly-{study}")


def _precious(nights: list[Night]) -> list[Stamp]:
    """Every baseline's night, and those that the latest night points to."""
    latest = nights[-1]
    stamps = [latest.baseline, latest.first_bad, *(night for night in nights if night.verdict == "accepted")]
    stamps += [stamp for streak in latest.streaks.values() for stamp in (streak.last_good, streak.first_regression)]
    return list(filter(None, stamps))


def _columns(folder: ResultFolder, table: str, names: list[str]) -> Iterator[tuple[Path, pa.Table]]:
    for path in folder.files(table):
        with suppress(DamagedTableError), opened(path) as file:
            yield path, file.read(names)


def _forget_runs(folder: ResultFolder, study: str, before: datetime, remembered: set[str]) -> None:
    """Each night adds its codings and streams to the store. Those of old nights go, unless a study uses them.

    Nights that are kept have their own copy of their points. A run's record stays while its work or its night does.
    """
    published = set()
    for path in folder.files("points"):
        with opened(path) as file:
            published.add(run_id_of(file))
    retired = {
        path.stem: run["study"]
        for path, rows in _columns(folder, "runs", ["study", "started", "command"])
        for run in rows.to_pylist()
        if run["command"].startswith("evalpipe nightly") and run["started"] < before and path.stem not in published
    }
    if retired:
        free_work_of(folder, retired)
    in_store = {
        run_id for _, rows in _columns(folder, "store", ["run_id"]) for run_id in rows["run_id"].unique().to_pylist()
    }
    for run_id in (run_id for run_id, owner in retired.items() if owner == study and run_id not in remembered):
        shutil.rmtree(run_path(folder.root / "logs", run_id), ignore_errors=True)
        if run_id not in in_store:
            folder.remove("runs", run_id)


def prune(folder: ResultFolder, nights: list[Night], study: str, keep_nights: int) -> None:
    """`nights` are those of every study in the folder, the oldest first."""
    own = [night for night in nights if night.study == study]
    precious = _precious(own)
    # By time, since a night that was killed just after it became the baseline never learnt the id of its run.
    times = {stamp.time for stamp in precious}
    expired = [night for night in own[:-keep_nights] if night.time not in times]
    if not expired:
        return
    for night in expired:
        # The points first: cut short here, the night is still known and goes next time.
        for table in (NIGHT_POINTS, NIGHTS):
            night_path(folder, table, night).unlink(missing_ok=True)
    remembered = {stamp.run_id for stamp in [*nights, *precious]} - {night.run_id for night in expired}
    _forget_runs(folder, study, own[-keep_nights].time, remembered)
    for log in log_folder(folder, study).glob("*.log"):
        if log.stat().st_mtime < expired[-1].time.timestamp():
            log.unlink()
