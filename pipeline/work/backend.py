"""Which device a worker computes on, and why."""

import os
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from metrics.core.device.errors import GpuError
from metrics.core.errors import InputError, suggestion
from pipeline.work.hardware import has_driver, take_gpu, visible_gpus

if TYPE_CHECKING:
    from metrics.core.base import Metric

_LEAST_PIXELS, _LEAST_SHARED_POINTS = 1 << 16, 3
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
    return None if has_driver() else "there is no NVIDIA driver"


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
    # Before CUDA is first asked anything, which fixes the devices that it sees.
    if not (_is_simulated() or _why_no_gpu()) and visible_gpus() and not take_gpu(share=requested == "cuda"):
        return Choice("cpu", "other workers have the GPUs")
    try:
        gpu = find_gpu()
    except GpuError as cause:
        if requested == "auto":
            return Choice("cpu", str(cause))
        raise GpuError(
            f"--backend cuda needs a GPU, but {cause}. See `evalpipe doctor`, or use --backend cpu."
        ) from None
    _self_check(gpu)
    return Choice("cuda", f"{gpu} passed its self-check")


def choose_backend(requested: str) -> str:
    """The backend that this process uses when `auto`, `cpu` or `cuda` is asked for. It is settled at the first call.

    Raises `GpuError` if `cuda` has no GPU, and under `auto` too if a GPU disagrees with the CPU.
    """
    return _choose(requested).backend


def backend_for(requested: str, metrics: "Sequence[Metric]", pixels: int, points_per_coding: float) -> str:
    """`choose_backend` for one task. Under `auto` a GPU gets only what it should do faster, by estimate.

    That is a heavy metric on a picture large enough to fill the device, or a coding that is scored many times. For one
    picture from another codec, the copy and the launches alone take longer than the CPU's light metrics.
    """
    if (backend := choose_backend(requested)) == "cpu" or requested == "cuda":
        return backend
    from metrics.cuda_scorer import HEAVY, has_kernel

    is_heavy = any(type(metric) in HEAVY for metric in metrics)
    is_shared = points_per_coding >= _LEAST_SHARED_POINTS and all(map(has_kernel, metrics))
    return "cuda" if pixels >= _LEAST_PIXELS and (is_heavy or is_shared) else "cpu"


def model_device(requested: str) -> str:
    """What a user's `setup` is told, in PyTorch's spelling. The worker's own GPU is the only one that it sees."""
    return "cuda:0" if requested != "cpu" and take_gpu(share=requested == "cuda") else "cpu"


def explain_backend(requested: str) -> str:
    """`choose_backend`, with the reason."""
    return "{} ({})".format(*_choose(requested))
