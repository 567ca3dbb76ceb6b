"""Sweeps that mix schemes. All but the plain one run on the CPU, and every point of theirs is really decoded."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from codec.base import Failure, Params, Point, open_scorer
from codec.ltw.decoder import Canvas, decode
from codec.ltw.parameters import Settings
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.spatial.encoders import AdaptiveEncoder, open_encoder
from codec.ltw.spatial.scheme import PLAIN, Scheme
from codec.ltw.spatial.step_map import StepMap
from codec.ltw.stream import Stream
from codec.ltw.sweep.plan import sweep
from codec.usage import is_timed
from metrics.core.base import Metric
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer, Scores

Outcomes = Iterator[Point | Failure]


@cache
def _compile(channels: int, peak: int, scheme: Scheme) -> None:
    """Run the scheme's kernels, so that no measured time includes compiling or loading one."""
    picture = Picture(np.zeros((2, 2, 3) if channels == 3 else (2, 2), np.uint8), peak)
    stream = open_encoder(picture, scheme).code(Quantizer(1.0, 0.0, "none"), sign_coding=True)
    # So flat a picture may have had no map.
    steps = StepMap(np.ones((channels, 3), np.int8), 0, np.zeros((0, 0), np.int8))
    decode(replace(stream, step_map=steps.pack()).pack(0.5))


class _DecodingBackend:
    """A `Backend` that takes no shortcut."""

    def __init__(self, scorer: Scorer, scheme: Scheme) -> None:
        picture = scorer.reference
        _compile(picture.channels, picture.peak, scheme)
        start = time.perf_counter()
        self.coder = open_encoder(picture, scheme)
        self.transform_seconds = time.perf_counter() - start
        self._canvas, self._scorer = Canvas(self.coder.frame), scorer

    def score_deltas(self, stream: Stream, deltas: Sequence[float]) -> list[Scores]:
        return [self.score_decoded(stream.pack(delta))[0] for delta in deltas]

    def score_decoded(self, data: bytes) -> tuple[Scores, float]:
        start = time.perf_counter()
        decoded = decode(data, self._canvas)
        seconds = time.perf_counter() - start
        return self._scorer.score(decoded.samples), seconds

    def agrees_with_decoder(self, stream: Stream, delta: float) -> bool:
        """`score_deltas` is the real decoder."""
        return True


def _sweep_scheme(scorer: Scorer, scheme: Scheme, grid: Sequence[Params]) -> Outcomes:
    backend = _DecodingBackend(scorer, scheme)
    for outcome in sweep(backend, grid, timed=is_timed()):
        if isinstance(outcome, Point) and isinstance(backend.coder, AdaptiveEncoder):
            settings = Settings.of(grid[outcome.index])
            estimates = backend.coder.estimates(settings.quantizer(settings.step or outcome.chosen["step"]))
            yield replace(outcome, chosen={**outcome.chosen, **estimates})
        else:
            yield outcome


def sweep_schemes(
    picture: Picture,
    grid: Sequence[Params],
    metrics: Sequence[Metric],
    sweep_plain: Callable[[Sequence[Params]], Outcomes],
) -> Outcomes:
    """Measure checked parameter sets, with one coder for each scheme. The plain ones go to `sweep_plain`."""
    groups: dict[Scheme, list[int]] = {}
    for index, params in enumerate(grid):
        groups.setdefault(Scheme.of(params), []).append(index)
    if groups.keys() <= {PLAIN}:
        yield from sweep_plain(grid)
        return
    scorer = open_scorer("cpu", picture, metrics)
    for scheme, indices in groups.items():
        own = [grid[index] for index in indices]
        for outcome in sweep_plain(own) if scheme == PLAIN else _sweep_scheme(scorer, scheme, own):
            yield replace(outcome, index=indices[outcome.index])
