"""What one encoding or decoding cost: time, memory, and what its programs printed."""

import resource
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TypeVar

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_bytes: int | None = None
    """The most that any one process of an outside program held in memory."""
    log: str | None = None
    """The end of what an outside program printed."""


_programs: ContextVar[list[Usage]] = ContextVar("programs")
_repeats: ContextVar[int] = ContextVar("repeats", default=1)


def report_program(usage: Usage) -> None:
    """Count an outside program toward the step that is being metered, if there is one."""
    _programs.get([]).append(usage)


def _own_cpu_seconds() -> float:
    """With the children that a user's codec starts itself."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


@contextmanager
def repeating(count: int) -> Iterator[None]:
    """A block in which each metered step runs so often, and has the least of its times."""
    token = _repeats.set(count)
    try:
        yield
    finally:
        _repeats.reset(token)


_is_timed: ContextVar[bool] = ContextVar("is_timed", default=True)
is_timed = _is_timed.get


@contextmanager
def timing(wanted: bool) -> Iterator[None]:
    """A block in which a sweep may take its shortcut even for a lone point, unless times are `wanted`."""
    token = _is_timed.set(wanted)
    try:
        yield
    finally:
        _is_timed.reset(token)


def metered(step: Callable[[], Result], *, programs_only: bool = False) -> tuple[Result, Usage]:
    """The result of a step, and its cost. `programs_only` leaves out our writing and reading of their files."""
    result, least = _metered_once(step, programs_only)
    for _ in range(_repeats.get() - 1):
        result, usage = _metered_once(step, programs_only)
        least = replace(
            usage, seconds=min(usage.seconds, least.seconds), cpu_seconds=min(usage.cpu_seconds, least.cpu_seconds)
        )
    return result, least


def _metered_once(step: Callable[[], Result], programs_only: bool) -> tuple[Result, Usage]:
    programs: list[Usage] = []
    token = _programs.set(programs)
    cpu_start, start = _own_cpu_seconds(), time.perf_counter()
    try:
        result = step()
    finally:
        _programs.reset(token)
    seconds, cpu_seconds = time.perf_counter() - start, _own_cpu_seconds() - cpu_start
    if programs_only:
        seconds, cpu_seconds = sum(program.seconds for program in programs), 0
    return result, Usage(
        seconds,
        cpu_seconds + sum(program.cpu_seconds for program in programs),
        max((program.peak_bytes for program in programs if program.peak_bytes is not None), default=None),
        "\n".join(program.log for program in programs if program.log) or None,
    )
