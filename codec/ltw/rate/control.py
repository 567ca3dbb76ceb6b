"""Choosing steps: for a target rate, and for a ladder along the whole R/D curve.

Both correct the rate model's forecast by the real sizes met so far. Neither looks at pixels, so δ plays no part.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from codec.base import CodecError
from codec.ltw.parameters import Settings
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.rate.model import RateModel
from codec.ltw.stream import Frame, Stream

# Closer than geometric at the top, so that 0.06-0.5, 0.5-1, 1-1.5 and 1.5-3 bpp each rest on several points.
LADDER_BPP = (0.046, 0.075, 0.125, 0.2, 0.31, 0.46, 0.64, 0.85, 1.1, 1.38, 1.7, 2.1, 2.55, 3.08)
LOWEST_BPP, HIGHEST_BPP = 0.05, 3.0
# A rung is coded again only if it misses by more than this factor, which photographs hardly ever do.
_RUNG_SLACK = 1.15
_RUNG_TRIES = 4
# A rung is worth having if it is this much larger than the one before.
_DISTINCT = 1.03

RATE_TOLERANCE = 0.01
_RATE_TRIES = 24
_TRIES_BEFORE_BISECTING = 4
_STEP_DIGITS = 5
_PLACES = np.arange(129.0)


class Coder(Protocol):
    """A transformed picture."""

    frame: Frame

    def code(self, quantizer: Quantizer, sign_coding: bool, two_contexts: bool = False) -> Stream: ...

    def rate_model(self, csf: str) -> RateModel: ...


class Coded(NamedTuple):
    stream: Stream
    seconds: float
    """What it took after the transform. The search for a target rate counts; that for a ladder's rung does not."""

    @property
    def step(self) -> float:
        return self.stream.quantizer.step

    @property
    def size_bytes(self) -> int:
        return self.stream.size_bytes


def _code(coder: Coder, settings: Settings, step: float) -> Coded:
    start = time.perf_counter()
    stream = coder.code(settings.quantizer(step), settings.sign_coding, settings.two_contexts)
    return Coded(stream, time.perf_counter() - start)


def _short(step: float) -> float:
    """A step that can be read, and typed again."""
    return float(f"{step:.{_STEP_DIGITS}g}")


class StepSearch:
    """Codes one picture, with all settings fixed but the step, and learns from each size."""

    def __init__(self, coder: Coder, settings: Settings) -> None:
        self._coder, self._settings = coder, settings
        self._bytes_per_bpp = coder.frame.height * coder.frame.width / 8
        model = coder.rate_model(settings.csf)
        self._finest, self._coarsest = _short(model.finest_step), _short(model.coarsest_step)
        self._log_steps, self._log_sizes = np.log(model.forecast(settings.xi))
        self._sizes: dict[float, int] = {}

    def at_rate(self, bpp: float) -> Stream:
        """A stream of at most `bpp`, and within 1 % of it unless no step gives such a size."""
        limit = math.floor(bpp * self._bytes_per_bpp)
        least = bpp * self._bytes_per_bpp * (1 - RATE_TOLERANCE)
        best = None
        for coded in self._approach(max((least + limit) / 2, 1), least, limit, _RATE_TRIES):
            if coded.size_bytes <= limit and (best is None or coded.size_bytes > best.size_bytes):
                best = coded
        best = best or self._try(self._coarsest)
        if best.size_bytes > limit:
            way_out = "Ask for more, or lower xi." if self._settings.xi > 0.5 else "Ask for more."
            raise CodecError(
                f"{bpp:g} bpp ({limit:,} bytes) cannot be reached: at these settings the image takes at least "
                f"{best.size_bytes / self._bytes_per_bpp:.4g} bpp ({best.size_bytes:,} bytes). {way_out}"
            )
        return best.stream

    def ladder(self) -> Iterator[Coded]:
        """Streams of rising size, one for each rate of `LADDER_BPP` that can be reached, and at least one."""
        aims = [bpp * self._bytes_per_bpp for bpp in LADDER_BPP]
        # The forecast is at its worst at the low end, where a coding costs least: spend one on correcting it.
        self._try(self._guess(aims[0]))
        last = None
        floor = self._sizes.get(self._coarsest, 0)
        for aim in aims:
            if aim < _DISTINCT * (last.size_bytes if last else floor):
                continue
            least = HIGHEST_BPP * self._bytes_per_bpp if aim == aims[-1] else aim / _RUNG_SLACK
            most = LOWEST_BPP * self._bytes_per_bpp if aim == aims[0] else aim * _RUNG_SLACK
            rung = min(
                self._approach(aim, least, most, _RUNG_TRIES),
                key=lambda coded: (not least <= coded.size_bytes <= most, abs(coded.size_bytes - aim)),
            )
            if last is None or (rung.size_bytes > last.size_bytes and rung.step < last.step):
                yield (last := rung)
            if rung.step == self._finest:
                break
        if last is None:
            yield self._try(self._coarsest)

    def _try(self, step: float) -> Coded:
        coded = _code(self._coder, self._settings, step)
        self._sizes[step] = coded.size_bytes
        return coded

    def _approach(self, aim: float, least: float, most: float, tries: int) -> Iterator[Coded]:
        """Code until a size lies from `least` to `most`, or no new step is left to try."""
        tried = set()
        for attempt in range(tries):
            step = self._guess(aim, bisect=attempt >= _TRIES_BEFORE_BISECTING and attempt % 2 == 0)
            if step in tried:
                return
            tried.add(step)
            yield (coded := self._try(step))
            if least <= coded.size_bytes <= most:
                return

    def _guess(self, aim: float, *, bisect: bool = False) -> float:
        """The step at which the corrected forecast is `aim` bytes, between the nearest known steps on either side."""
        coarse = min((step for step, size in self._sizes.items() if size <= aim), default=self._coarsest)
        fine = max((s for s, size in self._sizes.items() if size > aim and s <= coarse), default=self._finest)
        if bisect:
            return _short(math.sqrt(fine * coarse))
        log_steps = _PLACES * ((math.log(fine) - math.log(coarse)) / _PLACES[-1]) + math.log(coarse)
        log_steps[-1] = math.log(fine)
        log_sizes = np.interp(log_steps, self._log_steps, self._log_sizes)
        if self._sizes:
            known_steps, known_sizes = np.log(np.array(sorted(self._sizes.items()))).T
            errors = known_sizes - np.interp(known_steps, self._log_steps, self._log_sizes)
            log_sizes += np.interp(log_steps, known_steps, errors)
        return _short(math.exp(np.interp(math.log(aim), np.maximum.accumulate(log_sizes), log_steps)))


def streams(coder: Coder, settings: Settings) -> Iterator[Coded]:
    """What the settings ask for: the stream at their step, the one at their rate, or each rung of a ladder."""
    if settings.step is not None:
        yield _code(coder, settings, settings.step)
    elif settings.bpp is not None:
        start = time.perf_counter()
        stream = StepSearch(coder, settings).at_rate(settings.bpp)
        yield Coded(stream, time.perf_counter() - start)
    else:
        yield from StepSearch(coder, settings).ladder()
