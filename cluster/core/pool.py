"""What a session needs from whatever provides its workers."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


@dataclass
class Pool:
    """A client, and workers that look after themselves. Pools that start processes or jobs override the methods."""

    client: "Client"
    capacity: int
    walltime_s: float = field(default=math.inf, kw_only=True)
    closing_s: float = field(default=0.0, kw_only=True)
    """How long a worker's job may run, and how long before that end the worker retires."""

    def worker_joined(self, worker: str) -> None:
        """Called on the client's event loop, as is `worker_left`."""

    def worker_left(self) -> None:
        pass

    def tend(self) -> None:
        """Raise ClusterError if no workers will come. Called often while tasks are waiting."""

    def jobs(self) -> tuple[int, int] | tuple[None, None]:
        """How many batch jobs are pending, and how many running."""
        return None, None

    def why_empty(self) -> str:
        """A sentence on why there may be no workers."""
        return "Start some for this scheduler."

    def why_lost(self, worker: str) -> str:
        """What is known of how the worker of this name ended."""
        return "see that worker's log"
