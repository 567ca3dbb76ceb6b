"""How Dask and the numeric libraries are set up, the same on every cluster that we start."""

DASK_CONFIG: dict[str, object] = {
    # Other users of a machine can reach its loopback interface, so the HTTP servers get no pages at all.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # The driver places every task and fetches its result at once, so there is nothing to steal or to rebalance.
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # Diagnostics that nobody reads would take the interpreter lock from the task many times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Messages are small, and measuring each to decide on a helper thread costs more than it could save.
    "distributed.comm.offload": False,
    # Daemonic processes may not use multiprocessing, which a user's codec might.
    "distributed.worker.daemon": False,
}

# There is a worker for each core, so a thread pool in each would only fight the others.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "MKL", "OPENBLAS")}
