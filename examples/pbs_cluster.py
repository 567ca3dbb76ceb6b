"""A Dask cluster on PBS, for `evalpipe run --cluster tls://login1:8786`. Leave it running on that login node.

Make its key first:

    openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=dask -keyout ~/dask/key.pem -out ~/dask/cert.pem
"""

from pathlib import Path

from dask_jobqueue import PBSCluster
from distributed import Security

KEYS = Path.home() / "dask"

security = Security(
    tls_ca_file=str(KEYS / "cert.pem"),
    **{
        f"tls_{role}_{part}": str(KEYS / f"{part}.pem")
        for role in ("scheduler", "worker", "client")
        for part in ("cert", "key")
    },
)
with PBSCluster(
    cores=16,
    processes=16,
    memory="32GiB",
    walltime="04:00:00",
    security=security,
    job_script_prologue=["export NUMBA_NUM_THREADS=1"],
    scheduler_options={"host": "login1", "port": 8786, "dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
) as cluster:
    cluster.scale(jobs=4)
    input("Press Enter to stop the cluster. ")
