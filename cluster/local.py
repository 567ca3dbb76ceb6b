"""Workers on this machine."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cluster.core.logs import log_ending, obituary
from cluster.core.pool import Pool
from cluster.core.tuning import ONE_THREAD
from cluster.errors import ClusterError, SiteError
from cluster.site import Site
from cluster.spec import ClusterSpec

START = "_evalpipe_start"
"""A module that finds our packages whatever is on the path. Every process that we start imports it first."""
# -P keeps the current folder off the path.
SUPERVISOR = (sys.executable, "-P", "-u", "-m", START, "cluster.worker.supervisor")
_STOP_TIMEOUT_S = 5


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its cgroup's quota."""
    from dask.system import cpu_count

    return cpu_count()


def worker_environment(site: Site) -> dict[str, str]:
    """The variables that a worker on this machine has beside the driver's."""
    if not site.scratch:
        return ONE_THREAD
    scratch = Path(os.path.expandvars(site.scratch)).absolute()
    if unset := re.search(r"\$\{?\w+\}?", str(scratch)):
        raise SiteError(f"scratch uses {unset[0]}, which is not set on this machine: give another --scratch.")
    try:
        scratch.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SiteError(f"{scratch}: cannot make the scratch folder: {error.strerror}.") from error
    return ONE_THREAD | {"TMPDIR": str(scratch)}


class _Supervisor:
    """The process that forks the workers. It kills them and exits when our end of its standard input closes."""

    def __init__(self, workers: int, environment: dict[str, str], log: Path) -> None:
        self.log = log
        self._workers, self._environment = workers, environment
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            # In a session of its own, Ctrl-C reaches the driver alone, and no encoder seems to have failed.
            self.process = subprocess.Popen(
                [*SUPERVISOR, "--name=local", f"--workers={self._workers}"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env=os.environ | self._environment,
                start_new_session=True,
            )

    def connect(self, scheduler: str, key: str) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):
            self.process.stdin.write(json.dumps([scheduler, key, sys.path], default=str).encode() + b"\n")

    def stop(self) -> None:
        assert self.process.stdin
        self.process.terminate()
        self.process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_STOP_TIMEOUT_S)
        self.process.kill()


@dataclass
class _LocalPool(Pool):
    supervisor: _Supervisor
    invitation: tuple[str, str]
    has_worked: bool = False

    def worker_joined(self, worker: str) -> None:
        self.has_worked = True

    def tend(self) -> None:
        if self.supervisor.process.poll() is None:
            return
        if not self.has_worked:
            raise ClusterError(f"the local workers did not start. {log_ending(self.supervisor.log)}")
        self.has_worked = False
        self.supervisor.stop()
        self.supervisor.start()
        self.supervisor.connect(*self.invitation)

    def why_empty(self) -> str:
        return log_ending(self.supervisor.log)

    def why_lost(self, worker: str) -> str:
        return obituary(self.supervisor.log, worker)


@contextmanager
def local_pool(spec: ClusterSpec, folder: Path) -> Iterator[Pool]:
    workers = spec.workers or usable_cores()
    with ExitStack() as stack:
        supervisor = _Supervisor(workers, worker_environment(spec.site), folder / "workers.log")
        stack.callback(supervisor.stop)
        # Imported only now, so that the supervisor and the driver load Dask side by side.
        from cluster.core.scheduler import own_cluster

        client, address, key = stack.enter_context(own_cluster("127.0.0.1", folder, n_workers=0))
        stack.callback(supervisor.stop)  # Before the scheduler closes, or it would try to replace the workers.
        supervisor.connect(address, key)
        yield _LocalPool(client, workers, supervisor, (address, key))
