"""The same sweeps on the CPU and on the GPU, timed and compared, for `evalpipe gpu-check`."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.base import Failure, Point
from codec.ltw.cuda.parity import score_faults
from codec.ltw.cuda.sweep import coding_cores
from codec.registry import get_codec
from metrics.core.picture import Picture
from metrics.registry import get_metric

Grid = list[dict[str, Any]]

_METRICS = ("psnr", "ms_ssim", "psnr_hvs_m")
_REPEATS = 3
_XIS = [sixteenths / 16 for sixteenths in range(-4, 12)]
WORK: dict[str, tuple[str, Grid, Sequence[str]]] = {
    "ltw, 16 xi by 11 delta": (
        "ltw",
        [{"xi": xi, "delta": tenths / 10} for xi in _XIS for tenths in range(11)],
        _METRICS,
    ),
    "ltw, 16 xi": ("ltw", [{"xi": xi} for xi in _XIS], _METRICS),
    "jpeg": ("jpeg", [{"quality": quality} for quality in range(5, 100, 2)], _METRICS),
    "jpeg, heavy metrics": (
        "jpeg",
        [{"quality": quality} for quality in range(5, 85, 5)],
        ("ssimulacra2", "butteraugli_3norm"),
    ),
}


@dataclass(frozen=True)
class Race:
    name: str
    points: int
    cpu_seconds: float
    gpu_seconds: float
    faults: list[str]

    def row(self) -> tuple[str, ...]:
        speeds = (f"{self.points / seconds:,.0f}" for seconds in (self.cpu_seconds, self.gpu_seconds))
        return self.name, f"{self.points:,}", *speeds, f"{self.cpu_seconds / self.gpu_seconds:.1f}"


def _outline(outcomes: Sequence[Point | Failure]) -> list[object]:
    """All but scores and times."""
    return [(o.index, o.size_bytes, o.chosen.get("step")) if isinstance(o, Point) else o for o in outcomes]


def race(
    name: str, picture: Picture, codec_name: str, grid: Grid, names: Sequence[str] = _METRICS, repeats: int = _REPEATS
) -> Race:
    """The best wall-clock time of each backend, which leaves out compiling."""
    codec, metrics = get_codec(codec_name), [get_metric(metric) for metric in names]
    checked = [codec.check(params) for params in grid]
    seconds: dict[str, list[float]] = {"cpu": [], "cuda": []}
    outcomes = {}

    def sweep(backend: str, threads: int) -> list[Point | Failure]:
        """Kernels release the interpreter, so threads stand for the workers that the cores could have had."""

        def part(places: NDArray[np.intp]) -> list[Point | Failure]:
            found = codec.sweep(picture, [checked[place] for place in places], metrics, backend)
            return [replace(one, index=int(places[one.index])) for one in found]

        with ThreadPoolExecutor(threads) as pool:
            parts = pool.map(part, filter(len, np.array_split(np.arange(len(checked)), threads)))
            return sorted(chain.from_iterable(parts), key=lambda outcome: outcome.index)

    for backend in [*seconds] * repeats:
        start = time.perf_counter()
        outcomes[backend] = sweep(backend, 1 if backend == "cuda" else coding_cores())
        seconds[backend].append(time.perf_counter() - start)
    on_cpu, on_gpu = ([o for o in outcomes[backend] if isinstance(o, Point)] for backend in seconds)
    if _outline(outcomes["cpu"]) != _outline(outcomes["cuda"]):
        faults = ["the sizes, steps or failures differ"]
    else:
        faults = [f for a, b in zip(on_cpu, on_gpu, strict=True) for f in score_faults(a.scores, b.scores, metrics)]
    return Race(name, len(on_cpu), min(seconds["cpu"]), min(seconds["cuda"]), faults)


def races(picture: Picture) -> list[Race]:
    return [race(name, picture, *work) for name, work in WORK.items()]
