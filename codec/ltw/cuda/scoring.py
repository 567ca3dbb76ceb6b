"""The device's side of a sweep: it rebuilds and scores, in one batch, all that the coding threads are waiting for."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future

from codec.ltw.cuda.picture import REBUILD_BYTES_PER_SAMPLE, Decoding, Transformed
from metrics.core.device.batches import Batches
from metrics.core.picture import Samples
from metrics.core.scorer import Scores
from metrics.cuda_scorer import SCRATCH_BYTES_PER_PIXEL, CudaScorer


class SharedScoring:
    """Any thread may call it. No score depends on what else was in its batch."""

    def __init__(self, picture: Transformed, scorer: CudaScorer, threads: int = 1) -> None:
        self._threads, self._arriving = threads, threading.Lock()
        self._picture, self._scorer = picture, scorer
        bytes_per_pixel = REBUILD_BYTES_PER_SAMPLE * picture.frame.channels + SCRATCH_BYTES_PER_PIXEL
        self._batches = Batches(bytes_per_pixel * picture.layout.size)
        self._waiting: deque[tuple[Sequence[Decoding], Future[list[Scores]]]] = deque()
        self._turn = threading.Lock()

    def score(self, decodings: Sequence[Decoding]) -> list[Scores]:
        answer: Future[list[Scores]] = Future()
        self._waiting.append((decodings, answer))
        self._serve_if_full()
        return answer.result()

    def leave(self) -> None:
        """A thread will ask no more."""
        self._serve_if_full(leaving=1)

    def _serve_if_full(self, leaving: int = 0) -> None:
        """A batch is full when half of the threads wait for it. The other half keep the cores busy."""
        with self._arriving:
            self._threads -= leaving
            is_full = 2 * len(self._waiting) >= self._threads
            requests = [self._waiting.popleft() for _ in range(len(self._waiting) * is_full)]
        if requests:
            with self._turn:
                self._serve(requests)

    def score_samples(self, samples: Samples) -> Scores:
        with self._turn:
            return self._scorer.score(samples)

    def samples(self, decoding: Decoding) -> Samples:
        """The picture that `score` scores."""
        with self._turn:
            return self._scorer.download(self._picture.rebuild([decoding]))[0]

    def _serve(self, requests: list[tuple[Sequence[Decoding], "Future[list[Scores]]"]]) -> None:
        everything = [decoding for decodings, _ in requests for decoding in decodings]
        try:
            scores = iter(self._batches.map(self._score_batch, everything))
        except BaseException as error:
            for _, answer in requests:
                answer.set_exception(error)
        else:
            for decodings, answer in requests:
                answer.set_result([next(scores) for _ in decodings])

    def _score_batch(self, decodings: Sequence[Decoding]) -> list[Scores]:
        return self._scorer.score_batch(self._picture.rebuild(decodings))
