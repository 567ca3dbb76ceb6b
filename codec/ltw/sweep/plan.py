"""The plan of a sweep: which parameter sets share a coding, which are timed, and which are checked."""

import time
import zlib
from collections.abc import Iterator, Sequence
from functools import partial

from codec.base import CodecError, Failure, Params, Point
from codec.ltw.parameters import Settings
from codec.ltw.rate.control import LADDER_BPP, streams
from codec.ltw.stream import Stream
from codec.ltw.sweep.backend import Backend

POINTS_PER_CHECK = 200


class _Audit:
    """Sends one in `POINTS_PER_CHECK` of the points that took the shortcut through the real decoder."""

    def __init__(self, backend: Backend, expected_points: int, seed: str) -> None:
        self._backend = backend
        # Where the first check falls varies from sweep to sweep, or it would always be the lowest rate and δ.
        self._wait = zlib.crc32(seed.encode()) % max(1, min(expected_points, POINTS_PER_CHECK))
        self._checked = False
        self._latest: tuple[Stream, float] | None = None

    def see(self, stream: Stream, deltas: Sequence[float]) -> None:
        self._latest = stream, deltas[-1]
        while self._wait < len(deltas):
            self._check(stream, deltas[self._wait])
            self._wait += POINTS_PER_CHECK
        self._wait -= len(deltas)

    def close(self) -> None:
        if self._latest and not self._checked:
            self._check(*self._latest)

    def _check(self, stream: Stream, delta: float) -> None:
        self._checked = True
        if len(stream.pack(delta)) != stream.size_bytes or not self._backend.agrees_with_decoder(stream, delta):
            quantizer = stream.quantizer
            raise CodecError(
                f"the sweep and the real decoder disagree at step {quantizer.step:g}, xi {quantizer.xi:g}, delta "
                f"{delta:g}, csf {quantizer.csf}. This is a fault in evalpipe or in the machine: please report it."
            )


def sweep(
    backend: Backend, grid: Sequence[Params], *, timed: bool, numbers: Sequence[int] = ()
) -> Iterator[Point | Failure]:
    """Measure checked parameter sets, coding once for all that differ only in δ.

    Where a coding has one δ and is to be `timed`, the real decoder makes its picture. `numbers` are those of the
    parameter sets, if they are not their places.
    """
    groups: dict[Settings, dict[int, Params]] = {}
    for index, params in zip(numbers or range(len(grid)), grid, strict=True):
        groups.setdefault(Settings.of(params), {})[index] = params
    expected = sum(len(group) * (len(LADDER_BPP) if key.is_ladder else 1) for key, group in groups.items())
    audit = _Audit(backend, expected, repr((backend.coder.frame, *groups)))
    for settings, group in groups.items():
        yield from _sweep_group(backend, settings, group, audit, timed)
    audit.close()


def _sweep_group(
    backend: Backend, settings: Settings, group: dict[int, Params], audit: _Audit, timed: bool
) -> Iterator[Point | Failure]:
    deltas = {index: params["delta"] for index, params in group.items()}
    shares = len(set(deltas.values())) > 1 or not timed
    rungs = streams(backend.coder, settings)
    while deltas:
        try:
            rung = next(rungs, None)
        except CodecError as error:
            yield from (Failure(index, str(error)) for index in group)
            return
        if rung is None:
            return
        stream = rung.stream
        encode_seconds = decode_seconds = None
        if shares:
            scores = backend.score_deltas(stream, list(deltas.values()))
            audit.see(stream, list(deltas.values()))
        else:
            start = time.perf_counter()
            data = stream.pack(next(iter(deltas.values())))
            encode_seconds = backend.transform_seconds + rung.seconds + time.perf_counter() - start
            score, decode_seconds = backend.score_decoded(data)
            scores = [score] * len(deltas)
        size_bytes = stream.size_bytes
        for index, score in zip(list(deltas), scores, strict=True):
            chosen = {"step": stream.quantizer.step} if group[index]["step"] is None else {}
            if not shares and settings.bpp is not None:
                chosen["transform_seconds"] = backend.transform_seconds
            pack = partial(stream.pack, deltas[index])
            yield Point(index, size_bytes, score, chosen, encode_seconds, decode_seconds, pack)
            # Each curve ends at its own first lossless rung, so that none depends on the others in the grid.
            if score.lossless:
                del deltas[index]
