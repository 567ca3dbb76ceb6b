"""The driver's own Dask scheduler, and its client. Importing this module takes a second."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from cluster.core.logs import dask_logs_to
from cluster.core.signals import signals_held_back
from cluster.core.tuning import DASK_CONFIG
from cluster.errors import ClusterError


@contextmanager
def own_cluster(
    host: str, folder: Path, cluster_class: Any = LocalCluster, **options: Any
) -> Iterator[tuple[Client, str, str]]:
    """Start a scheduler that answers only to a fresh key. Gives a client, the address, and that key as PEM text."""
    with dask_logs_to(folder / "driver.log"), dask.config.set(DASK_CONFIG), ExitStack() as stack:
        security = Security.temporary()
        try:
            # A client that is interrupted while it connects hangs the interpreter's exit.
            with signals_held_back():
                cluster = cluster_class(
                    host=host,
                    protocol="tls://",
                    security=security,
                    scheduler_port=0,
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    **options,
                )
                stack.enter_context(cluster)
                client = stack.enter_context(Client(cluster, set_as_default=False))
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"Dask did not start on {host}: {error.__cause__ or error}") from error
        yield client, cluster.scheduler_address, security.tls_worker_cert + security.tls_worker_key
