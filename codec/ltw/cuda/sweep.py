"""A sweep on a GPU. Several threads each follow the plan of `codec.ltw.sweep.plan` for their share of the curves."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from codec.base import CodecError, Failure, Params, Point
from codec.ltw.cuda.coder import CODER_BYTES_PER_SAMPLE, DeviceCoder
from codec.ltw.cuda.picture import Transformed
from codec.ltw.cuda.scoring import SharedScoring
from codec.ltw.decoder import Canvas, decode
from codec.ltw.parameters import Settings
from codec.ltw.stream import Stream
from codec.ltw.sweep.backend import Backend, open_backend
from codec.ltw.sweep.plan import sweep
from codec.ltw.sweep.schemes import sweep_schemes
from codec.usage import is_timed
from metrics.core.base import Metric
from metrics.core.device import runtime
from metrics.core.picture import Picture
from metrics.core.scorer import Scores
from metrics.cuda_scorer import CudaScorer, on_device

# Past this, threads mostly wait for the interpreter, which one at a time needs for the search and the launches.
_MOST_CORES_UNASKED = 8
# A thread sleeps while its rung is scored, and the other then has the core.
_THREADS_PER_CORE = 2
_CODERS_SHARE_OF_FREE_MEMORY = 0.25


def coding_cores() -> int:
    """The host cores that go with this process's GPU."""
    # dask-cuda narrows a worker to the cores that lie nearest to its GPU, and a container may have a quota.
    usable = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        usable = min(usable, -(-quota // period))
    for name in ("EVALPIPE_GPU_CORES", "SLURM_CPUS_PER_TASK"):
        if text := os.environ.get(name):
            if not text.isdecimal() or not int(text):
                raise CodecError(f"{name} is {text!r}. Set it to a number of cores, or unset it.")
            return min(int(text), usable)
    return min(usable, _MOST_CORES_UNASKED)


class _ThreadBackend:
    """One thread's `Backend`."""

    transform_seconds = 0.0

    def __init__(self, coder: DeviceCoder, scoring: SharedScoring) -> None:
        self.coder = coder
        self._scoring, self._canvas = scoring, Canvas(coder.frame)

    def score_deltas(self, stream: Stream, deltas: Sequence[float]) -> list[Scores]:
        return self._scoring.score([(stream.quantizer, delta) for delta in deltas])

    def score_decoded(self, data: bytes) -> tuple[Scores, float]:
        return self._scoring.score_samples(decode(data, self._canvas).samples), 0.0

    def agrees_with_decoder(self, stream: Stream, delta: float) -> bool:
        decoded = decode(stream.pack(delta), self._canvas)
        return bool(np.array_equal(self._scoring.samples((stream.quantizer, delta)), decoded.samples))


def _sweep_part(backend: Backend, grid: Sequence[Params], indices: list[int], *, timed: bool) -> list[Point | Failure]:
    return list(sweep(backend, [grid[index] for index in indices], timed=timed, numbers=indices))


def _sweep_in_threads(
    picture: Picture, grid: Sequence[Params], metrics: Sequence[Metric], curves: list[list[int]]
) -> Iterator[Point | Failure]:
    scorer = CudaScorer(picture, metrics)
    transformed = Transformed(scorer.samples, picture.peak)
    room = int(runtime.free_bytes() * _CODERS_SHARE_OF_FREE_MEMORY) // (CODER_BYTES_PER_SAMPLE * picture.samples.size)
    count = max(1, min(len(curves), _THREADS_PER_CORE * coding_cores(), room))
    coders = [DeviceCoder(transformed, runtime.numbered_queue(1 + number)) for number in range(count)]
    scoring = SharedScoring(transformed, scorer, count)

    def work(number: int) -> list[Point | Failure]:
        indices = [index for curve in curves[number::count] for index in curve]
        try:
            # Its times would be those of waiting for the other threads, so no point needs the real decoder.
            return _sweep_part(_ThreadBackend(coders[number], scoring), grid, indices, timed=False)
        finally:
            scoring.leave()

    with ThreadPoolExecutor(count, "coder") as threads:
        parts = list(threads.map(work, range(count)))
    for part in parts:
        yield from part


def _sweep_plain(picture: Picture, grid: Sequence[Params], metrics: Sequence[Metric]) -> Iterator[Point | Failure]:
    groups: dict[Settings, list[int]] = {}
    for index, params in enumerate(grid):
        groups.setdefault(Settings.of(params), []).append(index)
    curves, alone = [], []
    for settings, indices in groups.items():
        # Codecs' speeds are compared at a target rate, so those points are coded and timed as on any CPU worker.
        timed = is_timed() and settings.bpp is not None and len({grid[index]["delta"] for index in indices}) == 1
        # One pixel has no transform.
        if timed or picture.height * picture.width == 1:
            alone += indices
        else:
            curves.append(indices)
    if alone:
        yield from _sweep_part(open_backend("cuda", picture, metrics), grid, alone, timed=True)
    if curves:
        yield from _sweep_in_threads(picture, grid, metrics, curves)


def sweep_on_device(picture: Picture, grid: Sequence[Params], metrics: Sequence[Metric]) -> Iterator[Point | Failure]:
    """Measure checked parameter sets, with the CPU's sizes and pixels. Only the plain scheme has coding kernels."""
    return sweep_schemes(picture, grid, [*map(on_device, metrics)], lambda plain: _sweep_plain(picture, plain, metrics))
