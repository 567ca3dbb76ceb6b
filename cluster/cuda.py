"""GPU workers, one for each device, through dask-cuda: on this machine or in Slurm jobs."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import dask

from cluster.core.logs import log_ending
from cluster.core.pool import Pool
from cluster.core.scheduler import own_cluster
from cluster.core.tuning import DASK_CONFIG
from cluster.errors import ClusterError, SiteError
from cluster.local import START, usable_cores, worker_environment
from cluster.spec import ClusterSpec

_CORES, _MOST_CORES = "EVALPIPE_GPU_CORES", 8

# Runs in each worker of a local cluster, to keep Ctrl-C away from it and its output away from the terminal.
# Dask runs it twice, and only the first call of setsid is allowed.
_PRELOAD = """\
import os
if os.getsid(0) != os.getpid():
    os.setsid()
log = os.open({log!r}, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
os.dup2(log, 1)
os.dup2(log, 2)
"""


def require_dask_cuda() -> None:
    if not find_spec("dask_cuda"):
        raise SiteError(
            "GPU workers need dask-cuda, which is not installed. Install evalpipe with the extra cuda12 or cuda13, "
            "to suit the CUDA version that nvidia-smi shows."
        )


def gres_directive(gpu_type: str | None, count: int) -> str:
    return f"--gres=gpu:{gpu_type}:{count}" if gpu_type else f"--gres=gpu:{count}"


def dask_variables() -> dict[str, str]:
    """Our Dask settings as environment variables, for workers that another program starts."""
    return {
        f"DASK_{key.upper().replace('.', '__').replace('-', '_')}": str(value)
        for key, value in DASK_CONFIG.items()
        if ".scheduler." not in key
    }


def worker_command(scheduler: str, key: Path) -> list[str]:
    """`dask cuda worker` for a job with one GPU. The caller adds --name and --interface."""
    return [
        *(sys.executable, "-P", "-u", "-m", "dask_cuda.cli", scheduler),
        *("--nthreads=1", "--memory-limit=0", "--death-timeout=60", f"--preload={START}"),
        *("--no-dashboard", "--dashboard-address=127.0.0.1:0"),
        *(f"--tls-{part}={key}" for part in ("ca-file", "cert", "key")),
    ]


def _count_devices() -> int:
    require_dask_cuda()
    try:
        from dask_cuda.utils import get_n_gpus

        count = int(get_n_gpus()) if os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1") else 0
        cause = "CUDA_VISIBLE_DEVICES or the driver shows none"
    except Exception as error:
        # NVML has an exception class for each way in which a driver can be missing or broken.
        count, cause = 0, str(error)
    if not count:
        raise ClusterError(f"there is no GPU to use ({cause}). Check nvidia-smi, or use --cluster local.")
    return count


@dataclass
class _CudaPool(Pool):
    log: Path

    def why_empty(self) -> str:
        return log_ending(self.log)

    def why_lost(self, worker: str) -> str:
        return f"see the logs in {self.log.parent}"


@contextmanager
def cuda_pool(spec: ClusterSpec, folder: Path) -> Iterator[Pool]:
    devices = _count_devices()
    workers = spec.workers or devices
    if workers > devices:
        raise SiteError(f"--workers {workers} is more than the {devices} GPU(s) here, and each worker needs its own.")
    from dask_cuda import LocalCUDACluster

    log = folder / "workers.log"
    with ExitStack() as stack:
        inherited = dask.config.get("distributed.nanny.pre-spawn-environ")
        # The GPUs share this machine's cores for entropy coding.
        cores = {_CORES: os.environ.get(_CORES) or str(min(max(usable_cores() // workers, 1), _MOST_CORES))}
        variables = inherited | worker_environment(spec.site) | cores
        stack.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ": variables}))
        options = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": 0}
        preload = [START, _PRELOAD.format(log=str(log))]
        client, _, _ = stack.enter_context(
            own_cluster("127.0.0.1", folder, LocalCUDACluster, preload=preload, **options)
        )
        yield _CudaPool(client, workers, log)
