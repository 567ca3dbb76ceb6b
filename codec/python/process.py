"""A guest process, as its worker sees it. It ends with this object, and with the worker however that ends."""

import os
import re
import select
import signal
import socket
import subprocess
import tempfile
import time
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from codec.base import CodecError
from codec.command.launcher import KEPT_OUTPUT_BYTES
from codec.command.process import guarded_group, start_failure
from codec.python import guest
from codec.usage import Usage

_POLL_SECONDS = 0.5
_BUFFER_BYTES = 4 << 20
# After these a CUDA context may refuse all further work, and only a new process has a new one.
_STICKY = re.compile(r"CUDA|CUBLAS|cuDNN|CUDNN|AcceleratorError|device-side assert")


class GuestError(CodecError):
    """`kind` and `message` are those of the exception in the guest, if there was one."""

    def __init__(self, text: str, kind: str = "", message: str = "") -> None:
        super().__init__(text)
        self.kind, self.message = kind, message


class Answer(NamedTuple):
    value: Any
    array: Any
    usage: Usage


class Guest:
    def __init__(self, python: Path, folder: Path, first_on_path: Sequence[str]) -> None:
        with ExitStack() as stack:
            try:
                scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="evalpipe-")))
                self._log = stack.enter_context((scratch / "log").open("a+b", buffering=0))
                self._link, theirs = map(stack.enter_context, socket.socketpair())
                for end in (self._link, theirs):
                    end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
                reaping = stack.enter_context(ExitStack())
                self._process = subprocess.Popen(
                    [python, "-u", guest.__file__, str(theirs.fileno()), *first_on_path],
                    stdin=subprocess.DEVNULL,
                    stdout=self._log,
                    stderr=self._log,
                    cwd=folder,
                    # As if its environment were activated: PyTorch looks for ninja there.
                    env=os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}"},
                    pass_fds=[theirs.fileno()],
                    process_group=stack.enter_context(guarded_group(scratch)),
                )
            except OSError as error:
                raise start_failure(python, error) from error
            theirs.close()
            reaping.callback(self._process.wait)
            reaping.callback(self._process.kill)
            self.close = weakref.finalize(self, stack.pop_all().close)

    @property
    def alive(self) -> bool:
        return self.close.alive and self._process.poll() is None

    def _printed(self) -> str:
        """The end of what it has printed since this was last asked."""
        size = os.fstat(self._log.fileno()).st_size
        if not size:
            return ""
        text = os.pread(self._log.fileno(), KEPT_OUTPUT_BYTES, max(size - KEPT_OUTPUT_BYTES, 0))
        self._log.truncate(0)
        # A fault's dump ends in a list of every compiled module.
        return re.sub(r"\nExtension modules: .*", "", text.decode(errors="replace")).strip()

    def _last_words(self) -> str:
        """A dump of the stack begins with the frame that matters, and may be far longer than the end that is kept."""
        size = os.fstat(self._log.fileno()).st_size
        end = os.pread(self._log.fileno(), 1 << 16, max(size - (1 << 16), 0)).decode(errors="replace")
        before, found, stack = end.rpartition("Current thread ")
        if not found:
            return self._printed()
        frames = [line for line in stack.partition("\n\n")[0].splitlines()[1:] if guest.__file__ not in line]
        said = re.split(r"(?m)^Thread 0x", before)[0][-KEPT_OUTPUT_BYTES // 2 :].strip()
        return "\n".join([said, "Its traceback, most recent call first:", *frames[:16]]).strip()

    def _wait_for_answer(self, timeout_seconds: float) -> None:
        """Its children may hold the socket open after its death, so the process is watched too."""
        deadline, poll = time.monotonic() + timeout_seconds, select.poll()
        poll.register(self._link, select.POLLIN)
        while not poll.poll(1000 * _POLL_SECONDS):
            if self._process.poll() is not None:
                raise EOFError
            if time.monotonic() > deadline:
                raise TimeoutError

    def _end(self, who: str, hung_seconds: float | None) -> GuestError:
        if hung_seconds is not None:
            self._process.send_signal(signal.SIGUSR1)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_POLL_SECONDS)
        status, printed = self._process.returncode or 0, self._last_words()
        self.close()
        if hung_seconds is not None:
            what = f"was stopped at the timeout of {hung_seconds:g} s. Raise `timeout_seconds` if it needs more."
        elif status < 0:
            what = f"ended its process with signal {-status} ({signal.strsignal(-status)})."
        else:
            what = f"ended its process with status {status}."
        return GuestError(f"{who} {what}" + f"\nIt printed:\n{printed}" * bool(printed))

    def ask(self, who: str, do: str, *arrays: Any, timeout_seconds: float, **values: Any) -> Answer:
        """Call a method of `guest.Host`. `who` begins the message of a failure, after which it may be dead."""
        try:
            guest.send(self._link, {"do": do, **values}, arrays)
            self._wait_for_answer(timeout_seconds)
            answer, returned = guest.receive(self._link)
        except (EOFError, OSError) as error:
            raise self._end(who, timeout_seconds if isinstance(error, TimeoutError) else None) from None
        except BaseException:
            self.close()  # Its answer would be taken for that of the next request.
            raise
        printed = self._printed()
        if "error" in answer:
            if _STICKY.search(f"{answer.get('kind')} {answer.get('message')}"):
                self.close()
            raise GuestError(f"{who} {answer['error']}", answer.get("kind", ""), answer.get("message", ""))
        seconds, cpu_seconds = answer["times"]
        return Answer(answer["value"], next(iter(returned), None), Usage(seconds, cpu_seconds, log=printed or None))
