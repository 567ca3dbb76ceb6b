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
