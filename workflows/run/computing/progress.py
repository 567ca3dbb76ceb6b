"""The progress of a run: a bar in a terminal, a line now and then in a log."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable
from datetime import timedelta

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from cluster.session import Status
from workflows.render.console import note, printable

_RATE_WINDOW_SECONDS = 60
_LOG_EVERY_SECONDS = 30
_REDRAW_SECONDS = 0.2


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))


def _cluster_text(status: Status) -> str:
    workers = f"{status.workers} worker{'s' * (status.workers != 1)}"
    if status.running_jobs is None:
        return workers
    return (
        f"{workers}, jobs: {status.running_jobs} running, {status.pending_jobs} pending"
        + f" ({printable(status.reason)})" * bool(status.reason)
    )


class Progress:
    """Counts points. The total grows when a later stage adds work."""

    def __init__(self) -> None:
        self.title = self._told = ""
        self._done = self._total = self._failed = 0
        self._history: deque[tuple[float, int]] = deque()
        self.encoded = 0
        """Points that wait for their scores."""
        self._started = self._shown = time.monotonic()
        console = Console(stderr=True)
        self._live = Live(console=console, auto_refresh=False, transient=True) if sys.stderr.isatty() else None

    def add(self, points: int) -> None:
        self._total += points

    def advance(self, points: int, failed: int = 0) -> None:
        self._done += points
        self._failed += failed

    def _outlook(self, now: float, seconds_left: float | None) -> list[str]:
        """How long it will take, once that can be told."""
        if seconds_left is not None:
            return [] if math.isnan(seconds_left) else [f"about {_clock(seconds_left)} left"]
        if len(self._history) < 2 or now - self._history[0][0] < 0.5:
            return []
        speed = (self._done - self._history[0][1]) / (now - self._history[0][0])
        return [f"{speed:,.{0 if speed >= 10 else 2}f} points/s", f"{_clock((self._total - self._done) / speed)} left"]

    def show(self, status: Status, seconds_left: Callable[[], float | None] = lambda: None) -> None:
        """`seconds_left` is a better forecast than the recent speed's: None if there is none, NaN if unknown."""
        now = time.monotonic()
        # The speed's clock starts with the first result, so that queueing and compiling do not spoil it.
        if self._done and (not self._history or self._history[-1][1] != self._done):
            self._history.append((now, self._done))
        while len(self._history) > 2 and now - self._history[1][0] > _RATE_WINDOW_SECONDS:
            self._history.popleft()
        is_news = status.reason not in ("", self._told) and not status.workers
        if now - self._shown < (_LOG_EVERY_SECONDS if self._live is None else _REDRAW_SECONDS) and not is_news:
            return
        self._shown, self._told = now, status.reason
        aside = [
            f"{count:,} {what}" for what, count in (("failed", self._failed), ("more encoded", self.encoded)) if count
        ]
        counts = f"{self._done:,}/{self._total:,} points" + f" ({', '.join(aside)})" * bool(aside)
        times = [f"{_clock(now - self._started)} elapsed", *self._outlook(now, seconds_left())]
        details = ", ".join([*times, _cluster_text(status)])
        if self._live is not None:
            row = Table.grid(padding=(0, 1))
            row.add_row(Text(printable(self.title)), ProgressBar(self._total, self._done, width=30), counts)
            screen = Table.grid()
            screen.add_row(row)
            screen.add_row(Text(details))
            self._live.start()
            self._live.update(screen, refresh=True)
        else:
            note(f"{self.title}: {counts}, {details}")

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
