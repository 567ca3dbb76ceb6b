"""Workers on this machine: one for each core, or through dask-cuda for each GPU.

They are a program of their own, since `LocalCluster` would import the user's script again in every worker.
"""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, cast

from cluster.core.logs import log_ending, obituary
from cluster.core.pool import Pool, Worker
from cluster.core.tuning import ONE_THREAD
from cluster.errors import ClusterError, SiteError
from cluster.site import Site
from cluster.spec import ClusterSpec
from cluster.worker.host import HOST

if TYPE_CHECKING:
    from cluster.core.scheduler import Link

_GPU_CORES, _MOST_GPU_CORES = "EVALPIPE_GPU_CORES", 8
_STOP_TIMEOUT_S = 5


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its cgroup's quota."""
    from dask.system import cpu_count

    return cpu_count()


def require_dask_cuda() -> None:
    if not find_spec("dask_cuda"):
        raise SiteError(
            "GPU workers need dask-cuda, which is not installed. Install evalpipe with the extra cuda12 or cuda13, "
            "to suit the CUDA version that nvidia-smi shows."
        )


def _devices(wanted: int | None) -> list[str]:
    require_dask_cuda()
    named, cause = os.environ.get("CUDA_VISIBLE_DEVICES"), "CUDA_VISIBLE_DEVICES or the driver shows none"
    try:
        from dask_cuda.utils import get_n_gpus

        devices = [] if named in ("", "-1") else named.split(",") if named else list(map(str, range(get_n_gpus())))
    except Exception as error:  # NVML has an exception class for each way in which a driver can be missing or broken.
        devices, cause = [], str(error)
    if not devices:
        raise ClusterError(f"there is no GPU to use ({cause}). Check nvidia-smi, or use --cluster local.")
    if wanted and wanted > len(devices):
        raise SiteError(f"--workers {wanted} is more than the {len(devices)} GPU(s) here, and each needs its own.")
    return devices[:wanted]


def _scratch(site: Site) -> dict[str, str]:
    if not site.scratch:
        return {}
    scratch = Path(os.path.expandvars(site.scratch)).absolute()
    if unset := re.search(r"\$\{?\w+\}?", str(scratch)):
        raise SiteError(f"scratch uses {unset[0]}, which is not set on this machine: give another --scratch.")
    try:
        scratch.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SiteError(f"{scratch}: cannot make the scratch folder: {error.strerror}.") from error
    return {"TMPDIR": str(scratch)}


class _LocalPool(Pool):
    """Its host program starts before there is a scheduler, so that both load Dask side by side."""

    is_ours = True

    def __init__(self, capacity: int, arguments: list[str], environment: dict[str, str], log: Path) -> None:
        super().__init__(cast("Link", None), capacity)
        self._arguments, self._environment, self._log = arguments, environment, log
        self._start()

    def _start(self) -> None:
        self.has_worked = False
        with self._log.open("ab") as log:
            # In a session of its own, Ctrl-C reaches the driver alone, and no encoder seems to have failed.
            self._host = subprocess.Popen(
                [*HOST, "--name=local", *self._arguments],
                0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=self._environment,
                start_new_session=True,
            )

    def invite(self, link: "Link") -> None:
        self.link = link
        assert self._host.stdin
        with suppress(BrokenPipeError), self._host.stdin as pipe:
            pipe.write(json.dumps([link.addresses, link.key, sys.path], default=str).encode() + b"\n")

    def stop(self) -> None:
        self._host.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._host.wait(_STOP_TIMEOUT_S)
        if self._host.returncode != 0:
            with suppress(ProcessLookupError):
                os.killpg(self._host.pid, signal.SIGKILL)

    def tend(self) -> None:
        if self._host.poll() is not None:
            if not self.has_worked:
                raise ClusterError(f"the local workers did not start. {log_ending(self._log)}")
            self.stop()
            self._start()
            self.invite(self.link)

    def why_empty(self) -> str:
        return log_ending(self._log)

    def why_lost(self, worker: Worker) -> str:
        return obituary(self._log, worker.pid) or f"it was killed by signal 15; see {self._log}"


@contextmanager
def local_pool(spec: ClusterSpec, folder: Path, preload: Sequence[str]) -> Iterator[Pool]:
    environment = os.environ | ONE_THREAD | _scratch(spec.site)
    if spec.target == "cuda":
        devices = _devices(spec.workers)
        workers, arguments = len(devices), ["--cuda"]
        environment["CUDA_VISIBLE_DEVICES"] = ",".join(devices)
        # The GPUs share this machine's cores for entropy coding.
        environment.setdefault(_GPU_CORES, str(min(max(usable_cores() // workers, 1), _MOST_GPU_CORES)))
    else:
        workers = spec.workers or usable_cores()
        arguments = [f"--workers={workers}", *(f"--preload={name}" for name in preload)]
    with ExitStack() as stack:
        pool = _LocalPool(workers, arguments, environment, folder / "workers.log")
        stack.callback(pool.stop)
        from cluster.core.scheduler import in_background, own_scheduler

        link = stack.enter_context(in_background(own_scheduler(["127.0.0.1"], dashboard=spec.dashboard), folder))
        stack.callback(pool.stop)  # Before the scheduler closes, which would wait for the workers.
        pool.invite(link)
        yield pool
