"""The record of a run: what was asked, with which code, where, and how it ended."""

import json
import platform
import secrets
import subprocess
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
from pydantic import BaseModel

from pipeline.store.folder import ResultFolder, opened
from pipeline.store.schema import SCHEMA_VERSION
from pipeline.study.model import Study
from pipeline.study.sources import SourceImage

_PACKAGES = (
    "evalpipe",
    "dask",
    "distributed",
    "numpy",
    "numba",
    "llvmlite",
    "scipy",
    "pyarrow",
    "pillow",
    "imagecodecs",
)

_TEXTS = pa.list_(pa.string())
_TIME = pa.timestamp("us", tz="UTC")
_PLAIN_COLUMNS = {
    "run_id": pa.string(),
    "status": pa.string(),
    "started": _TIME,
    "finished": _TIME,
    "points": pa.int64(),
    "computed_points": pa.int64(),
    "failures": pa.int64(),
    "command": pa.string(),
    "cluster": pa.string(),
    "hosts": _TEXTS,
    "backends": _TEXTS,
    "commit": pa.string(),
    "evalpipe_commit": pa.string(),
    "warnings": _TEXTS,
    "cautions": _TEXTS,
}
_JSON_COLUMNS = ("versions", "codec_versions", "metric_versions", "coverage", "images", "resolved_study", "estimated")
RUNS_SCHEMA = pa.schema(
    {"study": pa.string(), **_PLAIN_COLUMNS, **dict.fromkeys(_JSON_COLUMNS, pa.string()), "schema_version": pa.int32()}
)


class Run(BaseModel):
    """One row of `runs`."""

    run_id: str
    status: Literal["running", "finished", "unfinished", "stopped"] = "running"
    """`unfinished`: it ended with failures. `stopped`: it was interrupted. A run that was killed stays `running`."""
    started: datetime
    finished: datetime | None = None
    points: int = 0
    """The study's points, reused ones included."""
    computed_points: int = 0
    failures: int = 0
    """Parameter sets on an image that gave no points."""
    command: str
    cluster: str
    hosts: list[str] = []
    backends: list[str] = []
    commit: str | None
    """Of the git checkout that holds the study file."""
    evalpipe_commit: str | None
    warnings: list[str] = []
    cautions: list[str] = []
    """What bears on the meaning of its numbers, and is said beside them."""
    versions: dict[str, str]
    codec_versions: dict[str, list[str]] = {}
    """By label."""
    metric_versions: dict[str, str] = {}
    coverage: dict[str, str] = {}
    images: list[SourceImage]
    resolved_study: Study
    estimated: dict[str, list[dict[str, Any]]] = {}
    """By label: the settings that tuning estimated, and that ran on the test images."""


def git_commit(folder: Path) -> str | None:
    """The commit checked out at `folder`, with `-dirty` after it if tracked files differ. None outside a checkout."""
    command = ["git", "-C", str(folder), "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=20, stdin=subprocess.DEVNULL)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout.strip() or None


def start_run(study: Study, images: list[SourceImage], command: str, cluster: str) -> Run:
    started = datetime.now(UTC)
    checkout = Path(__file__).parents[2]
    return Run(
        run_id=f"{started:%Y%m%dT%H%M%S}Z-{secrets.token_hex(3)}",
        started=started,
        command=command,
        cluster=cluster,
        commit=git_commit(study.folder),
        evalpipe_commit=git_commit(checkout) if (checkout / ".git").exists() else None,
        versions={"python": platform.python_version(), **{name: metadata.version(name) for name in _PACKAGES}},
        images=images,
        resolved_study=study,
    )


def storable(value: Any) -> Any:
    """File names need not be valid UTF-8; Parquet's text must be."""
    if isinstance(value, list):
        return [storable(item) for item in value]
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _as_json(value: Any) -> str:
    # An open end of a range is infinite. 1e999 is valid JSON and reads back as that; `Infinity` is not.
    text = json.dumps(value, default=str, indent=0, separators=(",", ":"))
    return "".join(line.replace("Infinity", "1e999") if '"' not in line else line for line in text.split("\n"))


def write_run(folder: ResultFolder, run: Run) -> None:
    fields = run.model_dump()
    row = {name: _as_json(value) if name in _JSON_COLUMNS else storable(value) for name, value in fields.items()}
    row |= {"study": run.resolved_study.name, "schema_version": SCHEMA_VERSION}
    folder.write("runs", run.run_id, RUNS_SCHEMA, [pa.Table.from_pylist([row], RUNS_SCHEMA)], run.run_id)


def read_run(folder: ResultFolder, run_id: str) -> Run:
    with opened(folder.path("runs", run_id)) as file:
        row = file.read().to_pylist()[0]
    return Run.model_validate(row | {name: json.loads(row[name]) for name in _JSON_COLUMNS})
