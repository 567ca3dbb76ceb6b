"""Someone else's scheduler: on Kubernetes, under PBS, in a cloud, or started by hand."""

import re
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client, Security

from cluster.core.logs import dask_logs_to
from cluster.core.pool import Pool
from cluster.core.signals import signals_held_back
from cluster.errors import ClusterError, SiteError
from cluster.spec import ClusterSpec

_CONNECT_TIMEOUT_S = 10


def _security(spec: ClusterSpec) -> Security:
    """From the files given, else from Dask's own configuration."""
    files = {"tls_ca_file": spec.tls_ca_file, "tls_client_cert": spec.tls_cert, "tls_client_key": spec.tls_key}
    security = Security(**{name: str(path) for name, path in files.items() if path})
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except (OSError, ssl.SSLError) as error:
        raise SiteError(f"the TLS files must be PEM, and the key must be the certificate's own: {error}") from error
    if spec.target.startswith("tls://") and context is None:
        raise SiteError(f"{spec.target} needs the cluster's TLS files: give --tls-ca-file, --tls-cert and --tls-key.")
    return security


@contextmanager
def address_pool(spec: ClusterSpec, folder: Path) -> Iterator[Pool]:
    """The scheduler and its workers are left running. `spec.workers` says how many to expect, if more are coming."""
    security = _security(spec)
    address = (
        spec.target if "://" in spec.target else f"{'tls' if security.require_encryption else 'tcp'}://{spec.target}"
    )
    with dask_logs_to(folder / "driver.log"), ExitStack() as stack:
        try:
            # A client that is interrupted while it connects hangs the interpreter's exit.
            with signals_held_back():
                client = Client(address, security=security, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
                stack.enter_context(client)
        except Exception as error:
            # What is raised depends on what answers at that port, and on its versions.
            cause = re.sub(r"^in <.*?>: ", "", str(error.__cause__ or error)) or "it does not answer"
            raise ClusterError(
                f"cannot connect to a Dask scheduler at {address}: {cause}. Check that it is "
                "running, whether it speaks tcp:// or tls://, and that the TLS files are its own."
            ) from error
        yield Pool(client, spec.workers or max(1, len(client.nthreads())))
