"""Dask's scheduler and client, on an event loop in a thread of ours. Importing this module takes a second."""

import asyncio
import resource
import threading
from collections.abc import AsyncIterator, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask
from distributed import Client, Scheduler, Security

from cluster.core.logs import dask_logs_to, log
from cluster.core.tuning import DASK_CONFIG
from cluster.errors import ClusterError

_CLOSING_S = 15


class Link(NamedTuple):
    loop: asyncio.AbstractEventLoop
    client: Client
    addresses: Sequence[str] = ()
    key: str = ""
    """Of our own scheduler: where it listens, and its key as PEM text."""


@contextmanager
def in_background(opening: AbstractAsyncContextManager[Link], folder: Path) -> Iterator[Link]:
    opened, closing = Future[Link](), Future[None]()

    async def hold() -> None:
        try:
            async with opening as link:
                opened.set_result(link)
                await asyncio.wrap_future(closing)
        except Exception as error:
            if not opened.done():
                opened.set_exception(error)

    thread = threading.Thread(target=asyncio.run, args=[hold()], name="dask", daemon=True)
    with dask_logs_to(folder / "driver.log"), dask.config.set(DASK_CONFIG):
        thread.start()
        try:
            yield opened.result()
        finally:
            closing.set_result(None)
            thread.join(_CLOSING_S)


@asynccontextmanager
async def own_scheduler(hosts: Sequence[str], *, dashboard: bool) -> AsyncIterator[Link]:
    """One that answers only to a fresh key."""
    security = Security.temporary()
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError):  # Each worker takes a few sockets.
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    async with AsyncExitStack() as stack:
        pages = ["distributed.http.statics", "distributed.http.scheduler.info"] * dashboard
        stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": pages}))
        try:
            places: dict[str, Any] = {"host": list(hosts), "port": [0] * len(hosts), "protocol": ["tls"] * len(hosts)}
            scheduler = Scheduler(**places, security=security, dashboard=dashboard, dashboard_address="127.0.0.1:0")
            await stack.enter_async_context(scheduler)
            addresses = [listener.contact_address for listener in scheduler.listeners]
            # Fetching straight from a worker that has just died would hold up all results for the connect timeout.
            client = Client(
                addresses[0], security=security, asynchronous=True, set_as_default=False, direct_to_workers=False
            )
            await stack.enter_async_context(client)
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"Dask did not start on {', '.join(hosts)}: {error.__cause__ or error}") from error
        if dashboard:
            log.warning(f"Dask's dashboard: {client.dashboard_link.replace(hosts[0], '127.0.0.1')}")
        yield Link(asyncio.get_running_loop(), client, addresses, security.tls_worker_cert + security.tls_worker_key)
