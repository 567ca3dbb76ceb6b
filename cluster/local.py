"""Workers on this machine."""

import json
import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cluster.errors import ClusterError
from cluster.logs import log_ending, obituary
from cluster.pool import Pool
from cluster.spec import ClusterSpec
from cluster.tuning import ONE_THREAD

# -P keeps the current folder, with whatever metrics.py it holds, off the path.
SUPERVISOR = (sys.executable, "-P", "-u", "-m", "cluster.supervisor")


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its cgroup's quota."""
    from dask.system import cpu_count

    return cpu_count()


class _Supervisor:
    """The process that forks the workers. They all die when our end of its standard input closes."""

    def __init__(self, workers: int, scratch: str | None, log: Path) -> None:
        self.log = log
        self._command = [*SUPERVISOR, "--name=local", f"--workers={workers}"]
        if scratch:
            self._command.append(f"--scratch={os.path.expandvars(scratch)}")
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            # In a session of its own, Ctrl-C reaches the driver alone, and no encoder seems to have failed.
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env=os.environ | ONE_THREAD,
                start_new_session=True,
            )

    def connect(self, scheduler: str, key: str) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):
            self.process.stdin.write(json.dumps([scheduler, key, sys.path], default=str).encode() + b"\n")

    def stop(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()


@dataclass
class _LocalPool(Pool):
    supervisor: _Supervisor
    key: str

    def tend(self, joined: Collection[str]) -> None:
        if self.supervisor.process.poll() is None:
            return
        if not any(name.startswith(f"local-{self.supervisor.process.pid}-") for name in joined):
            raise ClusterError(f"the local workers did not start. {log_ending(self.supervisor.log)}")
        self.supervisor.stop()
        self.supervisor.start()
        self.supervisor.connect(self.client.scheduler.address, self.key)

    def why_empty(self) -> str:
        return log_ending(self.supervisor.log)

    def why_lost(self, worker: str) -> str:
        return obituary(self.supervisor.log, worker)


@contextmanager
def local_pool(spec: ClusterSpec, folder: Path) -> Iterator[Pool]:
    workers = spec.workers or usable_cores()
    with ExitStack() as stack:
        supervisor = _Supervisor(workers, spec.site.scratch, folder / "workers.log")
        stack.callback(supervisor.stop)
        # Imported only now, so that the supervisor and the driver load Dask side by side.
        from cluster.scheduler import own_cluster

        client, key = stack.enter_context(own_cluster("127.0.0.1", folder, n_workers=0))
        stack.callback(supervisor.stop)  # Before the scheduler closes, or it would replace the workers.
        supervisor.connect(client.scheduler.address, key)
        yield _LocalPool(client, workers, supervisor, key)
