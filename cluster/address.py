"""Someone else's scheduler: on Kubernetes, under PBS, in a cloud, or started by hand."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security

from cluster.core.pool import Pool
from cluster.core.scheduler import Link, in_background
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


@asynccontextmanager
async def _connected(address: str, security: Security) -> AsyncIterator[Link]:
    client = Client(
        address,
        security=security,
        timeout=_CONNECT_TIMEOUT_S,
        asynchronous=True,
        set_as_default=False,
        direct_to_workers=False,
    )
    try:
        theirs = await (await client).get_versions()
    except Exception as error:  # What is raised depends on what answers at that port, and on its versions.
        cause = re.sub(r"^in <.*?>: ", "", str(error.__cause__ or error)) or "it does not answer"
        raise ClusterError(
            f"cannot connect to a Dask scheduler at {address}: {cause}. Check that it is "
            "running, whether it speaks tcp:// or tls://, and that the TLS files are its own."
        ) from error
    async with client:
        # Our plug-in checks the rest, but only the same Python and Dask can load it.
        for name, one in {"the scheduler": theirs["scheduler"], **theirs["workers"]}.items():
            if _software(one) != (ours := _software(theirs["client"])):
                raise ClusterError(f"{name} has {_software(one)}, but the driver has {ours}. Give all one environment.")
        yield Link(asyncio.get_running_loop(), client)


async def _threads(link: Link) -> Any:
    return await link.client.nthreads()


def _software(versions: dict[str, Any]) -> str:
    return (
        f"Python {'.'.join(versions['packages']['python'].split('.')[:2])} and distributed "
        f"{versions['packages']['distributed']}"
    )


@contextmanager
def address_pool(spec: ClusterSpec, folder: Path) -> Iterator[Pool]:
    """The scheduler and its workers are left running. `spec.workers` says how many to expect, if more are coming."""
    security = _security(spec)
    scheme = "" if "://" in spec.target else "tls://" if security.require_encryption else "tcp://"
    with in_background(_connected(scheme + spec.target, security), folder) as link:
        yield Pool(
            link, spec.workers or max(1, len(asyncio.run_coroutine_threadsafe(_threads(link), link.loop).result()))
        )
