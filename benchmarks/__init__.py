"""Speed and memory targets, each a ratio within one run. Run one with `python -m benchmarks.ROOM.NAME`."""

import os

# One thread for every library, set before any of them loads.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_variable] = "1"
