"""The one function that runs on every worker, whatever the cluster and the backend."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.base import Codec, Failure, Point
from codec.registry import get_codec
from metrics.core.base import Metric
from metrics.core.errors import InputError
from metrics.registry import get_metric
from pipeline.study.model import Color
from pipeline.study.sources import SourceImage, load_picture
from pipeline.work.backend import choose_backend


@dataclass(frozen=True)
class Task:
    """Some parameter sets of one codec on one image. Running it twice does no harm."""

    image: SourceImage
    color: Color
    background: tuple[int, int, int] | None
    folder: Path
    codec: str
    grid: list[dict[str, Any]]
    codec_versions: list[str]
    metrics: list[str]
    metric_versions: dict[str, str]
    backend: str
    cells: tuple[int, list[int]]
    """The planner's numbers for the image and for each parameter set."""


@dataclass(frozen=True)
class TaskResult:
    """Points as columns, with NaN where a value is missing."""

    index: NDArray[np.intp]
    """The parameter set of each point, rising."""
    size_bytes: NDArray[np.int64]
    lossless: NDArray[np.bool_]
    encode_seconds: NDArray[np.float64]
    decode_seconds: NDArray[np.float64]
    scores: dict[str, NDArray[np.float64]]
    chosen: dict[str, NDArray[np.float64]]
    missing: list[str | None]
    backend: str
    failures: dict[int, str]
    """The cause, for each parameter set that gave no points."""


_cached_picture = lru_cache(maxsize=1)(load_picture)


def _check_versions(task: Task, codec: Codec, metrics: list[Metric]) -> None:
    """Results are stored under the versions that the planner saw, so they must come from those."""
    pairs = [(codec.name, codec.version(p), planned) for p, planned in zip(task.grid, task.codec_versions, strict=True)]
    pairs += [(metric.name, metric.version(), task.metric_versions[metric.name]) for metric in metrics]
    for name, here, planned in pairs:
        if here != planned:
            raise InputError(
                f"{name} is at version {here} on this worker, but the run was planned for {planned}. It changed in "
                "mid-run, or the hosts differ. Make them agree and run the study again."
            )


def run_task(task: Task) -> TaskResult:
    """Encode, decode and score."""
    picture = _cached_picture(task.image, task.color, task.background)
    codec = get_codec(task.codec, task.folder)
    metrics = [get_metric(reference, task.folder) for reference in task.metrics]
    backend = choose_backend(task.backend)
    _check_versions(task, codec, metrics)
    outcomes = list(codec.sweep(picture, task.grid, metrics, backend))
    _check_versions(task, codec, metrics)

    failures = {outcome.index: outcome.cause for outcome in outcomes if isinstance(outcome, Failure)}
    points = [outcome for outcome in outcomes if isinstance(outcome, Point) and outcome.index not in failures]
    points.sort(key=lambda point: point.index)
    for index in set(range(len(task.grid))) - {outcome.index for outcome in outcomes}:
        failures[index] = f"{codec.name} gave no point for these parameters."
    chosen = dict.fromkeys(name for point in points for name in point.chosen)
    return TaskResult(
        index=np.array([point.index for point in points], np.intp),
        size_bytes=np.array([point.size_bytes for point in points], np.int64),
        lossless=np.array([point.scores.lossless for point in points], bool),
        encode_seconds=np.array([point.encode_seconds for point in points], float),
        decode_seconds=np.array([point.decode_seconds for point in points], float),
        scores={m.name: np.array([point.scores.values.get(m.name) for point in points], float) for m in metrics},
        chosen={name: np.array([point.chosen.get(name) for point in points], float) for name in chosen},
        missing=["; ".join(map(": ".join, point.scores.missing.items())) or None for point in points],
        backend=backend,
        failures=failures,
    )
