"""The array work of a sweep. The plan in `plan.py` asks for it through `Backend`, and touches no array itself."""

import time
from collections.abc import Sequence
from functools import cache
from typing import Protocol

import numpy as np

from codec.base import open_scorer
from codec.ltw.decoder import Canvas, decode
from codec.ltw.encoder import Encoder
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.rate.control import Coder
from codec.ltw.stream import Stream
from metrics.core.base import Metric
from metrics.core.picture import Picture
from metrics.core.scorer import Scores


class Backend(Protocol):
    """One picture, with its transform and the reference's side of each metric."""

    @property
    def coder(self) -> Coder: ...

    transform_seconds: float

    def score_deltas(self, stream: Stream, deltas: Sequence[float]) -> list[Scores]:
        """What decoding the stream with each δ would score."""

    def score_decoded(self, data: bytes) -> tuple[Scores, float]:
        """The scores of the real decoder's picture, and the seconds that decoding took."""

    def agrees_with_decoder(self, stream: Stream, delta: float) -> bool:
        """Whether `score_deltas` scores the picture that the real decoder makes of the packed stream."""


@cache
def _compile(channels: int, peak: int) -> None:
    """Run every kernel that such a picture needs, so that no measured time includes compiling or loading one."""
    encoder = Encoder(Picture(np.zeros((2, 2, 3) if channels == 3 else (2, 2), np.uint8), peak))
    decode(encoder.code(Quantizer(1.0, 0.0, "none"), sign_coding=True).pack(0.5))


class CpuBackend:
    def __init__(self, picture: Picture, metrics: Sequence[Metric], scoring: str = "cpu") -> None:
        _compile(picture.channels, picture.peak)
        start = time.perf_counter()
        self.coder = Encoder(picture)
        self.transform_seconds = time.perf_counter() - start
        self._canvas = Canvas(self.coder.frame)
        self._scorer = open_scorer(scoring, picture, metrics)

    def score_deltas(self, stream: Stream, deltas: Sequence[float]) -> list[Scores]:
        self._load(stream)
        return list(map(self._scorer.score, self._canvas.each(deltas)))

    def score_decoded(self, data: bytes) -> tuple[Scores, float]:
        start = time.perf_counter()
        decoded = decode(data, self._canvas)
        seconds = time.perf_counter() - start
        return self._scorer.score(decoded.samples), seconds

    def agrees_with_decoder(self, stream: Stream, delta: float) -> bool:
        self._load(stream)
        shortcut = self._canvas.samples(delta).copy()
        return bool(np.array_equal(shortcut, decode(stream.pack(delta), self._canvas).samples))

    def _load(self, stream: Stream) -> None:
        self._canvas.load(self.coder.indices(stream.quantizer), stream.quantizer)


def open_backend(name: str, picture: Picture, metrics: Sequence[Metric]) -> Backend:
    """Codes on the CPU, and scores on the named backend. `codec.ltw.cuda.sweep` moves the rest to a GPU."""
    return CpuBackend(picture, metrics, name)
