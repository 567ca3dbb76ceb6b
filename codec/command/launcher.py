"""A small process that starts programs for a worker, and says what each cost. It uses the standard library alone.

Linux counts the memory of the process that a program was forked from as the program's own. Started by a worker, every
encoder would seem to need the worker's hundreds of megabytes.
"""

import marshal
import os
import signal
import sys
import time

KEPT_OUTPUT_BYTES = 2000


def _become(arguments: list[str], folder: str, environment: dict[bytes, bytes], group: int, log: int) -> None:
    os.setpgid(0, group)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these.
        signal.signal(number, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.chdir(folder)
    os.execve(arguments[0], arguments, environment)


def _run(
    arguments: list[str], folder: str, environment: dict[bytes, bytes], group: int, log_path: str
) -> tuple[int, float, float, int, bytes]:
    """The exit status, wall and CPU seconds, peak bytes, and the end of the output."""
    with open(log_path, "x+b", buffering=0) as log:  # noqa: PTH123 (pathlib would add to every program's peak)
        os.unlink(log_path)  # noqa: PTH108
        # The pipe closes as the program starts, and otherwise brings the reason why it did not.
        hear, tell = os.pipe()
        start = time.perf_counter()
        if not (child := os.fork()):
            try:
                _become(arguments, folder, environment, group, log.fileno())
            except OSError as error:
                os.write(tell, marshal.dumps((error.errno, error.strerror, error.filename)))
            finally:
                os._exit(127)
        os.close(tell)
        _, status, used = os.wait4(child, 0)
        seconds = time.perf_counter() - start
        refusal = os.read(hear, 1 << 16)
        os.close(hear)
        if refusal:
            raise OSError(*marshal.loads(refusal))
        log.seek(max(log.seek(0, os.SEEK_END) - KEPT_OUTPUT_BYTES, 0))
        peak_bytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        output = log.read(KEPT_OUTPUT_BYTES)
        return os.waitstatus_to_exitcode(status), seconds, used.ru_utime + used.ru_stime, peak_bytes, output


def main() -> None:
    """Answer each request on standard input with a result or an error, until the worker is gone."""
    while True:
        try:
            request = marshal.load(sys.stdin.buffer)
            try:
                answer = marshal.dumps((_run(*request), None))
            except OSError as error:
                answer = marshal.dumps((None, (error.errno, error.strerror, error.filename)))
            os.write(1, answer)
        except (EOFError, BrokenPipeError):
            return


if __name__ == "__main__":
    main()
