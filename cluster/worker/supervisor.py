"""A program that keeps some Dask workers running on one machine, locally or in a Slurm job.

It does a nanny's job, but imports Dask once and forks. A node's workers therefore start together at the cost of one,
a dead one is replaced in milliseconds, and the encoders that it had started die with it.
"""

import argparse
import asyncio
import ctypes
import faulthandler
import gc
import itertools
import json
import logging
import os
import select
import signal
import socket
import sys
import tempfile
import threading
import traceback
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NoReturn

import dask
import psutil
from distributed import Security, Worker
from distributed.comm.addressing import get_address_host_port
from distributed.utils import get_ip_interface
from distributed.versions import get_versions

from cluster.core.signals import sure_cleanup
from cluster.core.tuning import DASK_CONFIG
from cluster.worker.probe import seconds_to_retirement

_CONNECT_TIMEOUT_S = 20
_MAX_FAILED_STARTS = 3
_FAILED_TO_START = 75
_POLL_S = 0.1
_GRACE_S = 0.3
_PR_SET_CHILD_SUBREAPER = 36


class _PromptWorker(Worker):
    async def close(self, *args: Any, **options: Any) -> Any:
        # With the scheduler gone, nobody is left to take the result of the running task.
        return await super().close(*args, **{**options, "executor_wait": False})


def _own_address(scheduler: str, security: Security) -> str:
    """The address from which this machine reaches the scheduler. The handshake proves that it is this run's."""
    context = security.get_connection_args("worker")["ssl_context"]
    try:
        with context.wrap_socket(
            socket.create_connection(get_address_host_port(scheduler), _CONNECT_TIMEOUT_S)
        ) as link:
            return str(link.getsockname()[0])
    except OSError as error:
        sys.exit(
            f"{socket.gethostname()} cannot reach the driver at {scheduler}: {error}. If the driver is still running, "
            "set scheduler_interface to its interface on the compute nodes' network (`ip addr` lists them)."
        )


def _interface_address(interface: str) -> str:
    try:
        return str(get_ip_interface(interface))
    except ValueError as error:
        sys.exit(f"worker_interface does not suit {socket.gethostname()}: {error}")


def _die_with(lifeline: int) -> None:
    """Kill this process group once the other end of a pipe is closed, which even `kill -9` of its holder does."""

    def wait() -> None:
        os.read(lifeline, 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=wait, daemon=True).start()


def _work(lifeline: int, scheduler: str, **options: Any) -> NoReturn:
    async def serve() -> None:
        worker = await _PromptWorker(
            scheduler,
            nthreads=1,
            # Results leave at once, so there is nothing to spill, and a worker that paused would never resume.
            memory_limit=0,
            death_timeout=3 * _CONNECT_TIMEOUT_S,
            dashboard=False,
            dashboard_address="127.0.0.1:0",
            **options,
        )
        await worker.finished()
        os._exit(0)

    try:
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.setpgid(0, 0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        _die_with(lifeline)
        faulthandler.enable(all_threads=False)
        asyncio.run(serve())
    except BaseException:
        traceback.print_exc(limit=0)
    finally:
        os._exit(_FAILED_TO_START)


def _adopt_orphans() -> None:
    """Become the parent of whatever a dead worker leaves, even of encoders that it gave sessions of their own."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _kill_children(spared: Collection[int] = (), grace_s: float = 0) -> None:
    """Kill and reap them. Their own children then become ours, and follow."""
    while doomed := [child for child in psutil.Process().children() if child.pid not in spared]:
        # An orphan may be a watchdog that is now removing its task's temporary files.
        stubborn = psutil.wait_procs(doomed, grace_s)[1]
        for child in stubborn:
            os.kill(child.pid, signal.SIGKILL)
        for child in stubborn:
            os.waitpid(child.pid, 0)
        grace_s = _GRACE_S


def _write_obituary(name: str, code: int) -> None:
    how = f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
    with suppress(OSError):
        print(f"worker {name} {how}", file=sys.stderr, flush=True)


def _supervise(options: argparse.Namespace, scheduler: str, security: Security, scratch: str) -> None:
    """Return when all the workers have retired, or when a local driver has closed our standard input."""
    lifeline, held = os.pipe()
    driver = [] if options.scheduler else [sys.stdin]
    names = (f"{options.name}-{os.getpid()}-{number}" for number in itertools.count())
    running: dict[int, str] = {}
    failed_starts = 0
    while failed_starts < _MAX_FAILED_STARTS * options.workers:
        if len(running) < options.workers and seconds_to_retirement() > 0:
            host = _own_address(scheduler, security)
            host = _interface_address(options.interface) if options.interface else host
            for name in itertools.islice(names, options.workers - len(running)):
                if not (pid := os.fork()):
                    os.close(held)
                    _work(lifeline, scheduler, name=name, host=host, security=security, local_directory=scratch)
                running[pid] = name
        if not running or select.select(driver, [], [], _POLL_S)[0]:
            return
        pid, status = os.waitpid(-1, os.WNOHANG)
        if pid in running:
            name, code = running.pop(pid), os.waitstatus_to_exitcode(status)
            if code:
                _write_obituary(name, code)
            _kill_children(running, _GRACE_S)
            failed_starts = failed_starts + 1 if code == _FAILED_TO_START else 0
    sys.exit("The workers cannot start.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--name", required=True, help="what the workers' names begin with")
    parser.add_argument("--workers", type=int, required=True)
    parser.add_argument("--scheduler", help="without it, the driver sends its address and keys on standard input")
    parser.add_argument("--key", help="a PEM file with the run's certificate and key")
    parser.add_argument("--interface")
    options = parser.parse_args()

    dask.config.set(DASK_CONFIG)
    logging.getLogger("distributed").setLevel(logging.WARNING)
    get_versions()  # Each worker would import these packages for itself.
    gc.freeze()
    if seconds_to_retirement() <= 0:
        sys.exit("Starting took nearly all of the job's time: raise walltime.")
    scheduler, key = options.scheduler, options.key
    if not scheduler:
        if not (line := sys.stdin.readline()):
            return
        scheduler, key, path = json.loads(line)
        sys.path += [folder for folder in path if folder not in sys.path]
    _adopt_orphans()
    with sure_cleanup() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="evalpipe-workers-"))
        stack.callback(_kill_children)
        _supervise(options, scheduler, Security(tls_ca_file=key, tls_worker_cert=key), scratch)


if __name__ == "__main__":
    try:
        main()
    except SystemExit as stop:
        if isinstance(stop.code, str):
            raise
        # The driver is waiting, and unloading Dask would take longer than all the rest of its shut-down.
        os._exit(stop.code or 0)
    os._exit(0)
