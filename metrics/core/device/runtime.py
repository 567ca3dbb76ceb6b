"""Device memory, copies and launches: every call that needs a real GPU, each beside its stand-in for the simulator.

CuPy owns the memory and the streams. Kernels get Numba's views of them.
"""

import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import cuda
from numpy.typing import DTypeLike, NDArray

from metrics.core.device import jit
from metrics.core.device.errors import GpuError, GpuMemoryError
from metrics.core.device.jit import SIMULATED, Kernel

if not SIMULATED:
    import cupy
    import cupyx  # type: ignore[import-not-found, import-untyped, unused-ignore]

# A kernel is compiled once, and the simulator runs one at a time. On a device a launch returns at once.
_launching = threading.Lock()


@dataclass(frozen=True, slots=True)
class Array:
    """A C-contiguous array on the device."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    memory: Any
    view: Any


def device_name() -> str:
    """The first visible device, which is the one that is used. Raises `GpuError` if the driver offers none."""
    if SIMULATED:
        return "Numba's CUDA simulator"
    try:
        cupy.cuda.runtime.getDeviceCount()
        return str(cupy.cuda.runtime.getDeviceProperties(0)["name"].decode())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise GpuError(f"CUDA finds no GPU ({error})") from None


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
        self._numba_stream = 0 if self._stream is None else cuda.external_stream(self._stream.ptr)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        if self._stream is None:
            memory = view = cuda.device_array(shape, dtype)
        else:
            try:
                with self._stream:
                    memory = cupy.empty(shape, dtype)
            except cupy.cuda.memory.OutOfMemoryError:
                raise GpuMemoryError from None
            view = cuda.as_cuda_array(memory, sync=False)
        return Array(shape, np.dtype(dtype), memory, view)

    def upload(self, host: NDArray[Any]) -> Array:
        """`host` may change afterwards: the driver takes a copy of memory that is not pinned before it returns."""
        array, host = self.empty(host.shape, host.dtype), np.ascontiguousarray(host)
        if SIMULATED:
            array.memory[...] = host
        else:
            array.memory.set(host, stream=self._stream)
        return array

    def download(self, array: Array, host: NDArray[Any] | None = None) -> NDArray[Any]:
        """Wait for the queue's work, and copy."""
        host = np.empty(array.shape, array.dtype) if host is None else host
        if SIMULATED:
            array.memory.copy_to_host(host)
        else:
            array.memory.get(stream=self._stream, out=host, blocking=True)
        return host

    def launch(self, kernel: Kernel, *arguments: Array | int) -> None:
        values = [argument.view if isinstance(argument, Array) else argument for argument in arguments]
        # A new thread has no context until it asks for one.
        cuda.current_context()
        with _launching:
            kernel.compiled[jit.BLOCKS, (jit.ACROSS, jit.DOWN), self._numba_stream](*values)


@cache
def numbered_queue(number: int) -> Queue:
    """Queues last as long as the process, since CuPy's pool reuses memory only within a stream."""
    return Queue()


def main_queue() -> Queue:
    """The queue that transforms, rebuilds and scores."""
    return numbered_queue(0)
