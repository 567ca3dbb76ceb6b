"""Run these with NUMBA_ENABLE_CUDASIM=1."""

import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from metrics.core.device import jit
from metrics.core.device.runtime import Array, Queue


@pytest.fixture(autouse=True)
def traffic(monkeypatch):
    """Counts launches and copied bytes, and is as strict as a device: new memory is dirty, and types must fit."""
    seen = SimpleNamespace(launches=Counter(), up=0, down=0, waits=0)
    real = SimpleNamespace(**vars(Queue))

    def empty(queue, shape, dtype):
        array = real.empty(queue, shape, dtype)
        array.memory[...] = np.nan if array.dtype.kind == "f" else 77
        return array

    def upload(queue, host, array=None):
        seen.up += host.nbytes
        return real.upload(queue, host, array)

    def download_all(queue, arrays, hosts=()):
        seen.down, seen.waits = seen.down + sum(array.memory.nbytes for array in arrays), seen.waits + 1
        return real.download_all(queue, arrays, hosts)

    def launch(queue, kernel, *arguments):
        types = [
            f"{a.dtype}[{':, ' * (len(a.shape) - 1)}::1]" if isinstance(a, Array) else f"{type(a).__name__}32"
            for a in arguments
        ]
        assert types == kernel.types
        seen.launches[kernel.name] += 1
        real.launch(queue, kernel, *arguments)

    for function in (empty, upload, download_all, launch):
        monkeypatch.setattr(Queue, function.__name__, function)
    # The simulator waits for its threads in a busy loop, which would hold the interpreter for 5 ms at each barrier.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield seen
    sys.setswitchinterval(interval)


@pytest.fixture
def threads(monkeypatch):
    """threads(across, down) launches two blocks of that shape, so that barriers and the sharing of tiles count."""

    def choose(across, down):
        for name, value in {"BLOCKS": 2, "ACROSS": across, "DOWN": down}.items():
            monkeypatch.setattr(jit, name, value)

    return choose
