"""The one function that runs on every worker, whatever the cluster and the backend."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import cache, lru_cache
from itertools import accumulate, chain, compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.base import (
    Codec,
    Encoding,
    Failure,
    Point,
    cause_of,
    encode_metered,
    handling_of,
    open_scorer,
    point_by_point,
    score_stream,
    sweeps_itself,
)
from codec.layout import Stream
from codec.python.handling import params_text
from codec.python.named_files import Content
from codec.registry import BUILT_IN
from codec.scaling import Scaling
from codec.usage import Usage, repeating, timing
from metrics.core.base import Metric
from metrics.core.errors import InputError
from metrics.core.pending import BatchMetric
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer, Scores, settled
from metrics.core.yuv.picture import Conversion
from pipeline.store.parts import CHOSEN
from pipeline.study.coders import Coder
from pipeline.study.model import Color, LabelOptions
from pipeline.study.sources import SourceImage, load_picture
from pipeline.work.backend import backend_for
from pipeline.work.catalog import files_version, options_version
from pipeline.work.hardware import processor_name
from pipeline.work.instances import Instances, instances_of


@dataclass(frozen=True)
class Task:
    """Some parameter sets of one codec on one image. Running it twice does no harm."""

    image: SourceImage
    color: Color
    background: tuple[int, int, int] | None
    folder: Path
    run_id: str
    coder: Coder
    grid: list[dict[str, Any]]
    codec_versions: list[str]
    files: list[tuple[Content, ...]]
    curves: list[str]
    """For each parameter set: the codec's version, the files that it names, and the name of its curve."""
    metrics: list[str]
    metric_versions: dict[str, str]
    backend: str
    conversion: Conversion | None
    options: LabelOptions
    scaling: Scaling
    keep_streams: bool
    encode_only: bool
    streams: dict[int, list[bytes]] = field(repr=False)
    """The kept streams of those parameter sets that need no encoding."""
    decoded_before: bool
    """Their decoding has its stored time already, and need not be timed again."""
    number: int
    """The planner's."""
    timed: bool = True
    """False for a label whose full grid shares its codings, and so has no times."""

    @property
    def codec(self) -> str:
        return self.coder.reference


@dataclass(frozen=True)
class Measured:
    """Points as columns."""

    index: NDArray[np.intp]
    """The parameter set of each point, rising."""
    columns: dict[str, Any]
    """Arrays with NaN, or lists with None, where a value is missing. They are named as the store's, but for scores."""
    scores: dict[str, NDArray[np.float64]] = field(default_factory=dict)

    @staticmethod
    def joined(parts: Sequence["Measured"], cells: Sequence[int]) -> "Measured":
        """Of tasks with the same columns and so many parameter sets, as if they had been one."""
        index = np.concatenate(
            [part.index + start for part, start in zip(parts, accumulate([0, *cells]), strict=False)]
        )
        columns = {
            name: np.concatenate([one.columns[name] for one in parts])
            if isinstance(first, np.ndarray)
            else list(chain.from_iterable(one.columns[name] for one in parts))
            for name, first in parts[0].columns.items()
        }
        return Measured(
            index, columns, {name: np.concatenate([one.scores[name] for one in parts]) for name in parts[0].scores}
        )

    def without(self, indices: Collection[int]) -> "Measured":
        if not indices:
            return self
        rows = ~np.isin(self.index, list(indices))
        columns = {name: list(compress(values, rows)) for name, values in self.columns.items()}
        return Measured(self.index[rows], columns, {name: values[rows] for name, values in self.scores.items()})


@dataclass(frozen=True)
class TaskResult:
    scored: Measured
    unscored: Measured
    """Encodings alone: as asked, or since the decoder or a metric failed."""
    streams: dict[str, bytes]
    """Those to keep, by their SHA-256."""
    backend: str
    failures: dict[int, str]
    """The cause, for each parameter set that gave no points."""


_cached_picture = lru_cache(maxsize=1)(load_picture)


def _check_versions(task: Task, instances: Instances, codec: Codec, metrics: list[Metric]) -> None:
    """Results are stored under the versions that the planner saw, so they must come from those."""
    more = options_version(task.options, task.conversion, task.folder) + task.scaling.version
    planned = zip(task.grid, task.files, task.codec_versions, strict=True)
    pairs = [
        (codec.name, codec.version(params) + more + files_version(files), version) for params, files, version in planned
    ]
    pairs += [(metric.name, metric.version(), task.metric_versions[metric.name]) for metric in metrics]
    problems = [
        f"{name} is at version {here} on this worker, but the run was planned for {version}."
        for name, here, version in pairs
        if here != version
    ]
    problems += [
        f"{one.path} is not on this worker as it was when the run was planned."
        for one in {one for files in task.files for one in files}
        if not one.still_holds()
    ]
    if problems:
        instances.forget()
        raise InputError(
            f"{problems[0]} It changed in mid-run, or the hosts differ. Make them agree and run the study again."
        )


def _from_streams(task: Task, codec: Codec, scorer: Scorer) -> Iterator[tuple[int, Point | Failure]]:
    ahead = [stream for streams in task.streams.values() for stream in streams]
    with codec.decoding_ahead(ahead) if task.decoded_before else nullcontext():
        for index, streams in task.streams.items():
            try:
                for stream in streams:
                    point = score_stream(codec, scorer, Stream.of(stream, scorer.reference), task.grid[index], index)
                    yield index, replace(point, decode_seconds=None, decoding=None) if task.decoded_before else point
            except Exception as error:
                yield index, Failure(index, cause_of(error))


def _outcomes(
    task: Task, codec: Codec, picture: Picture, metrics: list[Metric], backend: str
) -> Iterator[tuple[int, Point | Failure | Encoding]]:
    """Each with the number of its parameter set."""
    scorer = cache(lambda: task.scaling.around(open_scorer(backend, picture, metrics)))
    if task.streams:
        yield from _from_streams(task, codec, scorer())
    others = [index for index in range(len(task.grid)) if index not in task.streams]
    if others and not task.encode_only:
        grid, is_plain = [task.grid[index] for index in others], task.scaling.factor == task.options.repeats == 1
        for outcome in (
            codec.sweep(picture, grid, metrics, backend) if is_plain else point_by_point(codec, scorer(), grid)
        ):
            yield others[outcome.index], outcome
    for index in others if task.encode_only else ():
        try:
            yield index, encode_metered(codec, task.scaling.shrink(picture), task.grid[index])
        except InputError as error:
            yield index, Failure(index, str(error))


def _usage(step: str, usage: Usage | None) -> dict[str, Any]:
    return {} if usage is None else {f"{step}_{name}": value for name, value in asdict(usage).items()}


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _with_processor(columns: dict[str, Any], codec: Codec) -> dict[str, Any]:
    """Beside each time, what it was taken on."""
    name = processor_name(on_gpu=getattr(handling_of(codec), "device", "cpu") != "cpu")
    return columns | {
        f"{step}_processor": [None if seconds is None else name for seconds in columns[f"{step}_seconds"]]
        for step in ("encode", "decode")
        if any(seconds is not None for seconds in columns.get(f"{step}_seconds", ()))
    }


class _Gathered:
    """A task's outcomes. It holds on to no stream but those to keep."""

    def __init__(self, keep_streams: bool) -> None:
        self._keep_streams = keep_streams
        self._streams: dict[str, bytes] = {}
        self._failures: dict[int, str] = {}
        self._points: list[tuple[int, Scores, Mapping[str, float], dict[str, Any]]] = []
        self._encodings: dict[int, dict[str, Any]] = {}

    def _traced(self, stream: bytes) -> dict[str, Any]:
        digest = hashlib.sha256(stream).hexdigest()
        if self._keep_streams:
            self._streams[digest] = bytes(memoryview(stream))
        return {"stream_sha256": digest}

    def add(self, index: int, outcome: Point | Failure | Encoding) -> None:
        if isinstance(outcome, Point):
            row: dict[str, Any] = {
                "size_bytes": outcome.size_bytes,
                "encode_seconds": outcome.encode_seconds,
                "decode_seconds": outcome.decode_seconds,
            }
            if outcome.decoded_crc is not None:
                row |= _usage("encode", outcome.encoding) | _usage("decode", outcome.decoding)
                row |= {"decoded_crc": outcome.decoded_crc, "decoded_fault": outcome.decoded_fault}
                row["estimated_bits"] = outcome.estimated_bits
            if outcome.pack and (self._keep_streams or outcome.encoding):
                row |= self._traced(outcome.pack())
            self._points.append((index, outcome.scores, outcome.chosen, row))
            return
        if isinstance(outcome, Failure):
            self._failures[index] = outcome.cause
        if self._keep_streams and (encoding := outcome.encoding if isinstance(outcome, Failure) else outcome):
            facts = {"size_bytes": len(encoding.stream), **_usage("encode", encoding.usage)}
            facts["estimated_bits"] = encoding.estimated_bits
            self._encodings[index] = facts | self._traced(encoding.stream)

    def settle(self) -> None:
        """Compute the pending scores. Where that fails, a new encoding is kept."""
        for place, (index, scores, chosen, row) in enumerate(self._points):
            try:
                self._points[place] = index, settled(scores), chosen, row
            except InputError as error:
                self._failures[index] = str(error)
                if self._keep_streams and "encode_cpu_seconds" in row:
                    self._encodings[index] = {name: row[name] for name in row if not name.startswith("decode")}

    def result(self, task: Task, codec: Codec, metrics: list[Metric], backend: str) -> TaskResult:
        failures = self._failures
        points = sorted((point for point in self._points if point[0] not in failures), key=lambda point: point[0])
        index, scores, chosen, rows = zip(*points, strict=True) if points else ((), (), (), ())
        for silent in set(range(len(task.grid))).difference(index, failures, self._encodings):
            failures[silent] = f"{codec.name} gave no point for these parameters."
        columns = _with_processor(_columns(rows), codec) | {
            CHOSEN + name: np.array(own, float) for name, own in _columns(chosen).items()
        }
        columns["lossless"] = [one.lossless for one in scores]
        columns["missing"] = ["; ".join(map(": ".join, one.missing.items())) or None for one in scores]
        values = {metric.name: np.array([one.values.get(metric.name) for one in scores], float) for metric in metrics}
        alone = sorted(self._encodings)
        return TaskResult(
            scored=Measured(np.array(index, np.intp), columns, values),
            unscored=Measured(
                np.array(alone, np.intp), _with_processor(_columns([self._encodings[one] for one in alone]), codec)
            ),
            streams=self._streams,
            backend=backend,
            failures=failures,
        )


def run_task(task: Task) -> TaskResult:
    """Encode, decode and score, or as much of that as is still to do."""
    picture = _cached_picture(task.image, task.color, task.background, task.conversion)
    instances = instances_of(task.run_id, task.folder, task.backend)
    curves = {} if task.codec in BUILT_IN else dict(zip(map(params_text, task.grid), task.curves, strict=True))
    codec, metrics = instances.codec(task.coder, curves), list(map(instances.metric, task.metrics))
    codings = {codec.shared_work(params) or index for index, params in enumerate(task.grid)}
    backend = backend_for(task.backend, metrics, picture.width * picture.height, len(task.grid) / len(codings))
    _check_versions(task, instances, codec, metrics)
    gathered = _Gathered(task.keep_streams)
    # A user's own sweep may read the scores as it goes.
    may_defer = task.codec in BUILT_IN or not sweeps_itself(codec)
    metrics = [one.deferring() if may_defer and isinstance(one, BatchMetric) else one for one in metrics]
    with repeating(task.options.repeats), timing(task.timed):
        for index, outcome in _outcomes(task, codec, picture, metrics, backend):
            gathered.add(index, outcome)
    if any(isinstance(one, BatchMetric) for one in metrics):
        gathered.settle()
    _check_versions(task, instances, codec, metrics)
    return gathered.result(task, codec, metrics, backend)
