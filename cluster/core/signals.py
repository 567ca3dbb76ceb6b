"""Makes the signals that end a run unwind the stack, so that its jobs and keys are removed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import NoReturn

_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _exit(number: int, frame: FrameType | None) -> NoReturn:
    raise SystemExit(128 + number)


@contextmanager
def _handled(numbers: list[signal.Signals], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    with ExitStack() as stack:
        # Python lets only the main thread handle signals.
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def signals_held_back() -> Iterator[None]:
    """Deliver them after the block, unless an exception is ending the run anyway."""
    held: list[int] = []
    with _handled(list(_ENDING), lambda number, frame: held.append(number)):
        yield
    for number in held:
        signal.raise_signal(number)


@contextmanager
def sure_cleanup() -> Iterator[ExitStack]:
    """An ExitStack that SIGTERM and SIGHUP unwind as Ctrl-C does, and whose unwinding holds all three back.

    A signal that the caller handles or ignores, as nohup does, is left alone until then.
    """
    fatal = [number for number in _ENDING if signal.getsignal(number) == signal.SIG_DFL]
    with _handled(fatal, _exit), ExitStack() as shield, ExitStack() as stack:
        try:
            yield stack
        finally:
            shield.enter_context(signals_held_back())
