"""Which device a worker computes on, and why."""

import ctypes
import fcntl
import hashlib
import os
import socket
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

from metrics.core.device.errors import GpuError
from metrics.core.errors import InputError, suggestion

_BACKENDS = ("auto", "cpu", "cuda")


class Choice(NamedTuple):
    backend: str
    reason: str


def _is_simulated() -> bool:
    return os.environ.get("NUMBA_ENABLE_CUDASIM", "0") not in ("", "0")


def _why_no_gpu() -> str | None:
    """What can be told without importing a CUDA package, which takes a second or two."""
    if not (find_spec("cupy") and find_spec("numba_cuda")):
        return "evalpipe is installed without the extra cuda12 or cuda13"
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "CUDA_VISIBLE_DEVICES shows no GPU"
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return "there is no NVIDIA driver"
    return None


def _claim_gpu() -> bool:
    """False if another of this user's workers has the GPU. With a worker for each core, all would crowd onto one."""
    from metrics.core.compiling.jit import cache_folder

    if not (folder := cache_folder()):
        return True
    # Slurm may number each job's devices from 0.
    device = socket.gethostname(), os.environ.get("SLURM_JOB_ID"), os.environ.get("CUDA_VISIBLE_DEVICES", "0")
    name = hashlib.sha256(repr((*device[:2], device[2].split(",")[0])).encode()).hexdigest()[:16]
    # It stays open, and so locked, until the process ends.
    lock = os.open(folder / f"gpu-{name}.lock", os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        return False
    return True


def find_gpu() -> str:
    """The name of this process's GPU. Raises `GpuError`, with the cause alone, if it has none."""
    if not _is_simulated() and (cause := _why_no_gpu()):
        raise GpuError(cause)
    try:
        from metrics.core.device.runtime import device_name
    except ImportError as error:
        raise GpuError(f"the CUDA packages do not load ({error})") from error
    return device_name()


def _self_check(gpu: str) -> None:
    try:
        from codec.ltw.cuda.parity import SELF_CHECK, faults

        found = [f"on a {case} picture, {fault}" for case in SELF_CHECK for fault in faults(case)]
    except Exception as error:
        # The compiler, the driver and CuPy each have errors of their own.
        found = [f"{type(error).__name__}: {error}"]
    if found:
        raise GpuError(
            f"the GPU ({gpu}) failed its self-check against the CPU: {found[0].rstrip('.')}. Run `evalpipe gpu-check` "
            "there and report what it prints, or use --backend cpu."
        )


@cache
def _choose(requested: str) -> Choice:
    if requested not in _BACKENDS:
        raise InputError(f"there is no backend {requested!r}. {suggestion(requested, _BACKENDS)}")
    if requested == "cpu":
        return Choice("cpu", "as asked")
    if requested == "auto" and _is_simulated():
        return Choice("cpu", "the CUDA simulator is used only with --backend cuda")
    try:
        gpu = find_gpu()
    except GpuError as cause:
        if requested == "auto":
            return Choice("cpu", str(cause))
        raise GpuError(
            f"--backend cuda needs a GPU, but {cause}. See `evalpipe doctor`, or use --backend cpu."
        ) from None
    if requested == "auto" and not _claim_gpu():
        return Choice("cpu", "another worker has the GPU")
    _self_check(gpu)
    return Choice("cuda", f"{gpu} passed its self-check")


def choose_backend(requested: str) -> str:
    """The backend that this process uses when `auto`, `cpu` or `cuda` is asked for. It is settled at the first call.

    Raises `GpuError` if `cuda` has no GPU, and under `auto` too if a GPU disagrees with the CPU.
    """
    return _choose(requested).backend


def explain_backend(requested: str) -> str:
    """`choose_backend`, with the reason."""
    return "{} ({})".format(*_choose(requested))
