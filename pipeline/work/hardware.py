"""A worker's CPU, and which GPU is its own. It needs no CUDA package, since a user's model may have its own."""

import ctypes
import fcntl
import hashlib
import os
import platform
import re
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path

_VISIBLE = "CUDA_VISIBLE_DEVICES"


def has_driver() -> bool:
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def _installed() -> list[str]:
    """Their names. Not from the driver's library, which reads CUDA_VISIBLE_DEVICES once and for all."""
    if not shutil.which("nvidia-smi"):
        return ["a GPU"] * has_driver()
    try:
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return re.findall(r"(?m)^GPU \d+: (.*?)(?: \(UUID.*)?$", listing)


@cache
def processor_name(*, on_gpu: bool) -> str:
    """A virtual machine may hide the CPU's name, so its family and model numbers are in it too."""
    facts: dict[str, str] = {}
    with suppress(OSError), Path("/proc/cpuinfo").open() as file:
        facts = {
            key.strip(): value.strip() for key, _, value in (line.partition(":") for line in takewhile(str.strip, file))
        }
    numbers = "/".join(facts[key] for key in ("cpu family", "model", "CPU implementer", "CPU part") if key in facts)
    name = (facts.get("model name") or platform.machine()) + f" ({numbers})" * bool(numbers)
    return f"{name} with {' or '.join(dict.fromkeys(_installed()))}" if on_gpu else name


@cache
def visible_gpus() -> list[str]:
    """As CUDA_VISIBLE_DEVICES names them."""
    if _VISIBLE not in os.environ:
        return list(map(str, range(len(_installed()))))
    named = list(
        takewhile(lambda name: name not in ("", "-1", "NoDevFiles"), map(str.strip, os.environ[_VISIBLE].split(",")))
    )
    # dask-cuda lists them all, with the worker's own first.
    return named[: 1 if "dask_cuda" in sys.modules else None] if named and _installed() else []


def _claim(gpu: str) -> bool:
    from metrics.core.compiling.jit import cache_folder

    if not (folder := cache_folder()):
        return True
    # Slurm may number each job's devices from 0.
    name = hashlib.sha256(repr((socket.gethostname(), os.environ.get("SLURM_JOB_ID"), gpu)).encode()).hexdigest()[:16]
    # It stays open, and so locked, until the process ends.
    lock = os.open(folder / f"gpu-{name}.lock", os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        return False
    return True


@cache
def take_gpu(*, share: bool) -> bool:
    """Make a GPU that none of this user's other workers has the only one that this process and its children see.

    With a worker for each core, all would crowd onto the first. If all are taken, `share` spreads the rest over them.
    """
    gpus = visible_gpus()
    own = next(filter(_claim, gpus), gpus[os.getpid() % len(gpus)] if gpus and share else None)
    if own is not None and len(gpus) > 1:
        os.environ[_VISIBLE] = own
    return own is not None
