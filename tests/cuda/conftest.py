"""The GPU path without a GPU: `pytest tests/cuda`, with a CUDA extra installed.

`simulated/` holds each kernel to its twin and the commands to the CPU, in Numba's simulator. It interprets each pixel
in Python, so keep pictures near 16x16; `NUMBA_ENABLE_CUDASIM=1` puts any command into it. The other files read the PTX
and cubins for sm_80 and sm_90, and run `dask cuda worker` with NVML replaced.
"""

import os

import pytest

# Numba chooses its simulator when it is imported, so test_simulator.py runs that folder in processes of its own.
collect_ignore = [] if os.environ.get("NUMBA_ENABLE_CUDASIM") == "1" else ["simulated"]


@pytest.fixture(scope="session")
def kernels():
    """Every kernel, by name."""
    from importlib import import_module
    from pkgutil import walk_packages

    from metrics.core.device.jit import Kernel

    packages = map(import_module, ("metrics", "codec"))
    modules = [import_module(found.name) for p in packages for found in walk_packages(p.__path__, f"{p.__name__}.")]
    return {k.name: k for module in modules for k in vars(module).values() if isinstance(k, Kernel)}
