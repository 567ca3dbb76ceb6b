"""Dask's messages go to files, and the ends of those files into our errors."""

import logging
import os
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_LOGGERS = ("distributed", "dask_jobqueue", "dask_cuda", "tornado", "asyncio")
_TAIL_BYTES = 1 << 16

log = logging.getLogger("cluster")
"""What the user should see."""


class _QuietFile(logging.FileHandler):
    """On a full disk the run has a better error to show than one for each line of its log."""

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def dask_logs_to(path: Path) -> Iterator[None]:
    """Enter after importing distributed, which sets up its loggers then."""
    handler = _QuietFile(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    handler.setLevel(logging.WARNING)
    with ExitStack() as stack:
        stack.callback(handler.close)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=r"(distributed|dask_cuda|dask_jobqueue)\b")
        # Some loggers further down have handlers of their own.
        names = {*_LOGGERS, *(name for name in list(logging.root.manager.loggerDict) if name.startswith(_LOGGERS))}
        for logger in map(logging.getLogger, names):
            for attribute, value in (("handlers", [handler]), ("propagate", False)):
                stack.callback(setattr, logger, attribute, getattr(logger, attribute))
                setattr(logger, attribute, value)
        yield


def _last_lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            return [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]
    except OSError:
        return []


def log_ending(path: Path) -> str:
    """The end of a log, to close an error message."""
    if lines := _last_lines(path)[-12:]:
        return f"{path} ends:" + "".join(f"\n    {line[:400]}" for line in lines)
    return f"Nothing was written to {path}."


def obituary(path: Path, pid: int) -> str | None:
    """How a worker ended, in the words of its nanny or of Slurm. None if it was told to end."""
    pattern = re.compile(rf"Worker process {pid} ((?:was|exited) .*)|(Detected \d+ oom.kill event)")
    # The scheduler may notice a death a moment before the nanny has written it down.
    for _ in range(10):
        for match in filter(None, map(pattern.search, reversed(_last_lines(path)))):
            cause = (f"it {match[1]}" if match[1] else match[2]) + ", perhaps for lack of memory" * match[0].endswith(
                "signal 9"
            )
            return None if cause.endswith("signal 15") else f"{cause}; see {path}"
        time.sleep(0.05)
    return f"see {path}"


def says_nothing(path: Path) -> bool:
    """Whether a log is empty but for the traces of the cancellation with which every run ends."""
    routine = re.compile(
        r"CANCELLED AT \S+ \*\*\*$|Worker process \d+ was killed by signal 15$|Restarting worker"
        # The last results have been fetched, but the scheduler may not have heard that they are released.
        r"|Removing worker .* to lose already computed task"
    )
    return path.stat().st_size < _TAIL_BYTES and all(routine.search(line) for line in _last_lines(path))
