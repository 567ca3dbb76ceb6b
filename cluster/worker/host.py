"""The program that starts a machine's Dask nannies, locally or in a Slurm job, and ends what their workers leave.

A nanny replaces a dead worker, but lets its encoder run on; and `dask worker` tries one address of the driver only.
"""

import argparse
import asyncio
import ctypes
import json
import logging
import multiprocessing.forkserver
import multiprocessing.resource_tracker
import os
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from cluster.core.tuning import DASK_CONFIG

START = "_evalpipe_start"
"""A module that finds our packages whatever is on the path. Every process that we start imports it first."""
# -P keeps the current folder off the path.
HOST = (sys.executable, "-P", "-u", "-m", START, "cluster.worker.host")
_CONNECT_TIMEOUT_S = 10
_GRACE_S = 0.3
_PR_SET_CHILD_SUBREAPER = 36


def _kill_children(spared: set[psutil.Process], at_once: int = 0) -> None:
    """Kill and reap them. Their own children then become ours and follow, with some grace after `at_once` rounds."""
    while doomed := set(psutil.Process().children()) - spared:
        # An orphan may be a watchdog that is now removing its task's temporary files.
        for child in psutil.wait_procs(doomed, 0 if at_once > 0 else _GRACE_S)[1]:
            child.kill()
            os.waitpid(child.pid, 0)
        at_once -= 1


async def _reach(addresses: list[str], security: Any) -> tuple[str, Any]:
    """The first of the driver's addresses that answers to the run's key, and a connection that ends when it does."""
    from distributed.comm.core import connect

    async def attempt(place: int, address: str) -> tuple[str, Any]:
        await asyncio.sleep(place)
        return address, await connect(address, _CONNECT_TIMEOUT_S, **security.get_connection_args("worker"))

    for attempted in asyncio.as_completed([attempt(*one) for one in enumerate(addresses)]):
        with suppress(OSError):
            return await attempted
    raise RuntimeError(
        f"cannot reach the driver at {' or '.join(addresses)}. If it is still running, set scheduler_interface to its "
        "interface on the compute nodes' network (`ip addr` lists them)."
    )


def _cuda_worker(options: argparse.Namespace, address: str, host: str) -> subprocess.Popen[bytes]:
    """It starts a nanny for each visible GPU."""
    settings = {
        f"DASK_{key.upper().replace('.', '__').replace('-', '_')}": str(value) for key, value in DASK_CONFIG.items()
    }
    flags = [f"--tls-{part}={options.key}" for part in ("ca-file", "cert", "key")]
    flags += [f"--name={options.name}", f"--host={host}", f"--preload={START}", "--nthreads=1", "--memory-limit=0"]
    flags += ["--death-timeout=120", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    return subprocess.Popen([*HOST[:4], "dask_cuda.cli", address, *flags], env=os.environ | settings)


async def _serve(options: argparse.Namespace, scratch: str) -> None:
    import dask
    from distributed import Nanny, Security
    from distributed.comm.addressing import get_address_host
    from distributed.utils import get_ip_interface

    dask.config.set(DASK_CONFIG | {"distributed.worker.multiprocessing-method": "forkserver"})
    deaths = logging.getLogger("distributed.nanny")
    deaths.setLevel(logging.INFO)
    deaths.addFilter(lambda line: line.levelno > logging.INFO or line.getMessage().startswith("Worker process "))
    if not options.scheduler:
        if not (invitation := sys.stdin.readline()):
            return
        options.scheduler, key, path = json.loads(invitation)
        options.key = f"{scratch}/key.pem"
        Path(options.key).write_text(key)
        sys.path += [folder for folder in path if folder not in sys.path]
    security = Security(tls_ca_file=options.key, tls_worker_cert=options.key)
    address, lifeline = await _reach(options.scheduler, security)
    try:
        host = get_ip_interface(options.interface) if options.interface else get_address_host(lifeline.local_address)
    except ValueError as error:
        raise RuntimeError(f"worker_interface does not suit it: {error}") from None

    async def nanny(number: int) -> None:
        # Results leave at once, so there is nothing to spill, and a worker that paused would never resume.
        own: dict[str, Any] = {"nthreads": 1, "memory_limit": 0, "local_directory": scratch}
        own |= {"name": f"{options.name}-{number}", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        await (await Nanny(address, host=host, security=security, death_timeout=120, **own)).finished()

    if options.cuda:
        _cuda_worker(options, address, host)
    helpers = set(psutil.Process().children())
    nannies = asyncio.gather(*map(nanny, range(options.workers))) if options.workers else asyncio.Future()
    ends = [nannies, asyncio.ensure_future(lifeline.read())]
    while not (await asyncio.wait(ends, timeout=0.2, return_when=asyncio.FIRST_COMPLETED))[0]:
        if any(one.status() == psutil.STATUS_ZOMBIE for one in helpers):
            raise RuntimeError("the process that starts its workers has ended.")
        _kill_children(helpers)
    if nannies.done():
        nannies.result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--name", required=True, help="what the workers' names begin with")
    parser.add_argument("--workers", type=int, default=0)
    parser.add_argument("--cuda", action="store_true", help="a `dask cuda worker` in their place")
    parser.add_argument("--preload", action="append", default=[], help="a module that the tasks will import")
    parser.add_argument("--scheduler", action="append", help="without any, the driver tells on standard input")
    parser.add_argument("--key", help="a PEM file with the run's certificate and key")
    parser.add_argument("--interface")
    options = parser.parse_args()
    # On a MIG slice dask-cuda asks for its parent's memory, is refused, and dies. Plain workers share out the devices.
    if options.cuda and (slices := os.environ.get("CUDA_VISIBLE_DEVICES", "").count("MIG-")):
        options.cuda, options.workers = False, slices
    if sys.platform == "linux":  # To become the parent of what a dead worker leaves, even in a session of its own.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    # The fork server's socket will be in it, and the path of a socket must be short.
    scratch = tempfile.TemporaryDirectory(prefix="evalpipe-", dir="/tmp" if len(tempfile.gettempdir()) > 50 else None)
    tempfile.tempdir, os.environ["DASK_LOGGING__DISTRIBUTED"] = scratch.name, "warning"
    sys.warnoptions.append("ignore:resource_tracker")
    multiprocessing.resource_tracker.ensure_running()
    tracker = set(psutil.Process().children())  # It removes the nannies' semaphores once we are gone.
    if options.workers:  # It imports while we do, and once for all the workers.
        multiprocessing.forkserver.set_forkserver_preload([START, "cluster.worker.template", *options.preload])
        multiprocessing.forkserver.ensure_running()

    def leave(status: int, _: object = None) -> None:
        """At once: closing would wait for the running tasks, whose results nobody is left to take."""
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        _kill_children(tracker, at_once=2)
        scratch.cleanup()
        os._exit(0 if status == signal.SIGTERM else status)

    signal.signal(signal.SIGTERM, leave)
    try:
        asyncio.new_event_loop().run_until_complete(_serve(options, scratch.name))
    except Exception as error:
        print(f"{socket.gethostname()}: {error.__cause__ or error}", file=sys.stderr, flush=True)
        leave(1)
    leave(0)


if __name__ == "__main__":
    main()
