"""Runs one program so that nothing of it outlives the call, or the process that made the call."""

import errno
import marshal
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from codec.base import CodecError
from codec.command import launcher
from codec.command.programs import find_program
from codec.usage import Usage, report_program

# It waits on a pipe that only we hold, which closes however we end: no handler of ours runs on SIGKILL.
_GUARD = 'read -r _; rm -rf -- "$1"; kill -s KILL 0'

_idle_launchers: list[subprocess.Popen[bytes]] = []
os.register_at_fork(after_in_child=_idle_launchers.clear)


@dataclass(frozen=True, slots=True)
class Finished:
    program: str
    command: str
    output: str
    """The end of what it printed. Some programs report errors on standard output, so both streams are in it."""

    def failure(self, what: str) -> CodecError:
        printed = f"\nIt printed:\n{self.output}" if self.output else ""
        return CodecError(f"{self.program} {what}\nThe command: {self.command}{printed}")


@contextmanager
def guarded_group(scratch: Path) -> Iterator[int]:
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


def start_failure(program: Path, error: OSError) -> CodecError:
    causes = {
        errno.ENOEXEC: "it is not a program for this machine, or a script with no #! line",
        errno.ENOENT: "its interpreter is missing, or its #! line has a Windows line end",
    }
    known = causes.get(error.errno or 0) if error.filename == str(program) else None
    return CodecError(f"cannot start {program}: {known or error}.")


@contextmanager
def _launcher() -> Iterator[subprocess.Popen[bytes]]:
    """An idle one, or a new one. It is used again unless the block is cut short."""
    try:
        process = _idle_launchers.pop()
    except IndexError:
        process = None
    if process is None or process.poll() is not None:
        command = [sys.executable, "-I", "-S", launcher.__file__]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd="/", process_group=0)
    try:
        yield process
    except BaseException:
        with suppress(OSError), process:
            process.kill()
        raise
    _idle_launchers.append(process)


def _launch(
    arguments: list[str], folder: Path, scratch: Path, timeout_seconds: float
) -> tuple[int, float, float, int, bytes]:
    with _launcher() as process, guarded_group(scratch) as group:
        assert process.stdin and process.stdout
        timer = threading.Timer(timeout_seconds, os.killpg, [group, signal.SIGKILL])
        timer.daemon = True
        request = arguments, str(folder.absolute()), dict(os.environb), group, str(scratch.absolute() / ".log")
        try:
            process.stdin.write(marshal.dumps(request))
            process.stdin.flush()
            timer.start()
            result, refusal = marshal.load(process.stdout)
        except EOFError:
            raise OSError("the process that starts programs was killed") from None
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()
    if refusal:
        raise OSError(*refusal)
    return cast(tuple[int, float, float, int, bytes], result)


def run_program(
    arguments: Sequence[str],
    *,
    folder: Path,
    scratch: Path,
    timeout_seconds: float,
    aliases: Mapping[Path, str] | None = None,
) -> Finished:
    """Run in `folder`, with no shell and no input. Raises `CodecError` unless it exits with status 0 in time.

    `scratch` is the caller's temporary folder, which is removed if the caller is killed meanwhile. In messages and
    logs its files go by their `aliases`, so that the same fault reads the same each time.
    """

    def shown(text: str) -> str:
        for path, alias in {**(aliases or {}), scratch: "{scratch}"}.items():
            text = text.replace(str(path), alias)
        return text

    program, start = find_program(arguments[0], folder), time.monotonic()
    try:
        status, seconds, cpu_seconds, peak_bytes, output = _launch(
            [str(program), *arguments[1:]], folder, scratch, timeout_seconds
        )
    except OSError as error:
        raise start_failure(program, error) from error
    finished = Finished(
        Path(arguments[0]).name, shown(shlex.join(arguments)), shown(output.decode(errors="replace").strip())
    )
    if status < 0 and time.monotonic() - start >= timeout_seconds:
        raise finished.failure(
            f"was stopped at the timeout of {timeout_seconds:g} s. Raise `timeout_seconds` if it needs more."
        )
    if status < 0:
        raise finished.failure(f"was ended by signal {-status} ({signal.strsignal(-status)}).")
    if status > 0:
        raise finished.failure(f"exited with status {status}.")
    report_program(Usage(seconds, cpu_seconds, peak_bytes, finished.output))
    return finished
