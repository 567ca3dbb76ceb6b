"""Runs one program so that nothing of it outlives the call, or the process that made the call."""

import errno
import os
import shlex
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from codec.base import CodecError
from codec.command.programs import find_program

_KEPT_OUTPUT_BYTES = 2000
# It waits on a pipe that only we hold, which closes however we end: no handler of ours runs on SIGKILL.
_GUARD = 'read -r _; rm -rf -- "$1"; kill -s KILL 0'


@dataclass(frozen=True, slots=True)
class Finished:
    arguments: Sequence[str]
    seconds: float
    output: str
    """The end of what it printed. Some programs report errors on standard output, so both streams are in it."""

    def failure(self, what: str) -> CodecError:
        printed = f"\nIt printed:\n{self.output}" if self.output else ""
        return CodecError(f"{Path(self.arguments[0]).name} {what}\nThe command: {shlex.join(self.arguments)}{printed}")


@contextmanager
def _process_group(scratch: Path) -> Iterator[int]:
    """A new process group that ends with the block. Should we be killed first, it removes `scratch` and ends itself."""
    with subprocess.Popen(
        ["/bin/sh", "-c", _GUARD, "evalpipe-guard", scratch],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as guard:
        try:
            yield guard.pid
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)


def _start_failure(program: Path, error: OSError) -> CodecError:
    causes = {
        errno.ENOEXEC: "it is not a program for this machine, or a script with no #! line",
        errno.ENOENT: "its interpreter is missing, or its #! line has a Windows line end",
    }
    known = causes.get(error.errno or 0) if error.filename == str(program) else None
    return CodecError(f"cannot start {program}: {known or error}.")


def _wait(process: subprocess.Popen[bytes], timeout_seconds: float) -> int:
    """With a timer, since `wait` with a timeout polls, and would add up to 50 ms to the time that we report."""
    timer = threading.Timer(timeout_seconds, process.kill)
    timer.daemon = True
    try:
        timer.start()
        return process.wait()
    finally:
        timer.cancel()
        process.kill()
        process.wait()


def run_program(arguments: Sequence[str], *, folder: Path, scratch: Path, timeout_seconds: float) -> Finished:
    """Run in `folder`, with no shell and no input. Raises `CodecError` unless it exits with status 0 in time.

    `scratch` is the caller's temporary folder, which is removed if the caller is killed meanwhile.
    """
    program = find_program(arguments[0], folder)
    with tempfile.TemporaryFile() as log:
        with _process_group(scratch) as group:
            start = time.perf_counter()
            try:
                process = subprocess.Popen(
                    [str(program), *arguments[1:]],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=group,
                )
            except OSError as error:
                raise _start_failure(program, error) from error
            status = _wait(process, timeout_seconds)
            seconds = time.perf_counter() - start
        log.seek(max(log.seek(0, os.SEEK_END) - _KEPT_OUTPUT_BYTES, 0))
        finished = Finished(arguments, seconds, log.read().decode(errors="replace").strip())
    if status < 0 and seconds >= timeout_seconds:
        raise finished.failure(
            f"was stopped at the timeout of {timeout_seconds:g} s. Raise `timeout_seconds` if it needs more."
        )
    if status < 0:
        raise finished.failure(f"was ended by signal {-status} ({signal.strsignal(-status)}).")
    if status > 0:
        raise finished.failure(f"exited with status {status}.")
    return finished
