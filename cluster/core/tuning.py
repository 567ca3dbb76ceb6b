"""How Dask and the numeric libraries are set up, the same on every cluster that we start."""

DASK_CONFIG: dict[str, object] = {
    # Other users of a machine can reach its loopback interface, so their HTTP servers get no pages at all.
    "distributed.worker.http.routes": [],
    # Every loss comes to the driver, which tells a task that kills from one that was only there.
    "distributed.scheduler.allowed-failures": 0,
    # A codec that holds the interpreter lock sends no heartbeat. TCP notices a lost host, and Slurm a suspended job.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.work-stealing-interval": "200ms",
    # Results leave at once, so there is nothing to rebalance.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.active-memory-manager.interval": "200ms",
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

ENDS_AT = "EVALPIPE_ENDS_AT"
"""When a worker's job ends. Its script sets the variable, by the node's own clock."""
