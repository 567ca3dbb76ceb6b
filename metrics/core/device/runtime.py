"""Device memory, copies and launches: every call that needs a real GPU, each beside its stand-in for the simulator.

CuPy owns the memory, which its pool reuses, and the streams. Kernels are launched through the driver, since Numba's own
launch types and wraps every argument anew.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from metrics.core.device import jit
from metrics.core.device.errors import GpuError, GpuMemoryError
from metrics.core.device.jit import SIMULATED, Kernel, cuda

if not SIMULATED:
    import cupy
    import cupyx  # type: ignore[import-not-found, import-untyped, unused-ignore]
    from cuda.bindings import driver

# A kernel is compiled once, and the simulator runs one at a time.
_one_at_a_time = threading.Lock()
_this_thread = threading.local()
_MOST_ELEMENTS = 1 << 31
_MOST_WORDS = 128
_LEAST_ARCHITECTURE = {12: 70, 13: 75}


@dataclass(frozen=True, slots=True)
class Array:
    """A C-contiguous array on the device."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    memory: Any
    words: tuple[int, ...]
    """As a kernel takes it, by Numba's calling convention."""


@cache
def _architecture() -> int:
    return int(cupy.cuda.Device(0).compute_capability)


def _checked(answer: tuple[Any, ...]) -> Any:
    if answer[0]:
        raise GpuError(f"the GPU's driver answered {answer[0].name}. Run `evalpipe gpu-check`, or use --backend cpu.")
    return answer[-1]


@cache
def _loaded(kernel: Kernel) -> Any:
    with _one_at_a_time:
        entry, cubin = kernel.binary(_architecture())
    return _checked(driver.cuModuleGetFunction(_checked(driver.cuModuleLoadData(cubin)), entry))


def device_name() -> str:
    """The first visible device, which is the one that is used. Raises `GpuError` if the driver offers none."""
    if SIMULATED:
        return "Numba's CUDA simulator"
    try:
        cupy.cuda.runtime.getDeviceCount()
        name = str(cupy.cuda.runtime.getDeviceProperties(0)["name"].decode())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise GpuError(f"CUDA finds no GPU ({error})") from None
    release = cupy.cuda.runtime.runtimeGetVersion() // 1000
    if _architecture() < _LEAST_ARCHITECTURE.get(release, 0):
        way_out = ": install evalpipe with the extra cuda12" * (_architecture() >= _LEAST_ARCHITECTURE[12])
        raise GpuError(f"{name} is too old for CUDA {release}{way_out}")
    return name


def free_bytes() -> int:
    """What the driver has left, and what CuPy's pool holds unused."""
    if SIMULATED:
        return 1 << 30
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def release_memory() -> None:
    """Give the driver what CuPy's pool holds unused, which PyTorch could not have otherwise."""
    if not SIMULATED:
        cupy.get_default_memory_pool().free_all_blocks()


def pinned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Host memory that the device writes without a copy in between."""
    pinned: NDArray[Any] = np.empty(shape, dtype) if SIMULATED else cupyx.empty_pinned(shape, dtype)
    return pinned


class Queue:
    """A CUDA stream. Its work runs in order, and beside that of other queues.

    Memory that is let go may at once serve later work of the queue that allocated it. So another queue may read an
    array only after a `download` on the array's own, and must end with a `download` while the array is still held.
    """

    def __init__(self) -> None:
        self._stream = None if SIMULATED else cupy.cuda.Stream(non_blocking=True)
        # A thread that waits for this event sleeps. One that waited for the stream would spin.
        self._done = None if SIMULATED else cupy.cuda.Event(block=True, disable_timing=True)
        self._words = np.zeros(_MOST_WORDS, np.int64)
        self._pointers = self._words.ctypes.data + 8 * np.arange(_MOST_WORDS)
        self._parameters = self._pointers.ctypes.data

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        if math.prod(shape) >= _MOST_ELEMENTS:  # Kernels index in 32 bits.
            raise GpuMemoryError
        if self._stream is None:
            return Array(shape, np.dtype(dtype), cuda.device_array(shape, dtype), ())
        try:
            with self._stream:
                memory = cupy.empty(shape, dtype)
        except cupy.cuda.memory.OutOfMemoryError:
            raise GpuMemoryError from None
        return Array(
            shape, memory.dtype, memory, (0, 0, memory.size, memory.itemsize, memory.data.ptr, *shape, *memory.strides)
        )

    def upload(self, host: NDArray[Any], array: Array | None = None) -> Array:
        """`host` may change afterwards: the driver takes a copy of memory that is not pinned before it returns."""
        array, host = array or self.empty(host.shape, host.dtype), np.ascontiguousarray(host)
        if SIMULATED:
            array.memory[...] = host
        else:
            array.memory.set(host, stream=self._stream)
        return array

    def download_all(self, arrays: Sequence[Array], hosts: Sequence[NDArray[Any]] = ()) -> Sequence[NDArray[Any]]:
        """Copy them, with one wait for that and for the queue's work."""
        hosts = hosts or [pinned_empty(array.shape, array.dtype) for array in arrays]
        for array, host in zip(arrays, hosts, strict=True):
            if SIMULATED:
                array.memory.copy_to_host(host)
            else:
                array.memory.get(stream=self._stream, out=host, blocking=False)
        if self._done is not None:
            self._done.record(self._stream)
            self._done.synchronize()
        return hosts

    def download(self, array: Array) -> NDArray[Any]:
        return self.download_all([array])[0]

    def launch(self, kernel: Kernel, *arguments: Array | int) -> None:
        """One thread at a time may use a queue."""
        if self._stream is None:
            with _one_at_a_time:
                values = [one.memory if isinstance(one, Array) else one for one in arguments]
                kernel.simulated[jit.BLOCKS, (jit.ACROSS, jit.DOWN)](*values)
            return
        if not vars(_this_thread):  # A new thread has no context until it asks for one.
            cupy.cuda.runtime.setDevice(0)
            _this_thread.has_context = True
        words: list[int] = []
        for one in arguments:
            words += one.words if isinstance(one, Array) else (one,)
        self._words[: len(words)] = words
        shape = jit.BLOCKS, 1, 1, jit.ACROSS, jit.DOWN, 1
        _checked(driver.cuLaunchKernel(_loaded(kernel), *shape, 0, self._stream.ptr, self._parameters, 0))


@cache
def numbered_queue(number: int) -> Queue:
    """Queues last as long as the process, since CuPy's pool reuses memory only within a stream."""
    return Queue()


def main_queue() -> Queue:
    """The queue that transforms, rebuilds and scores."""
    return numbered_queue(0)
