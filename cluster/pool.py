"""What a session needs from whatever provides its workers."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


@dataclass
class Pool:
    """A client, and workers that look after themselves. Pools that start processes or jobs override the methods."""

    client: "Client"
    capacity: int

    def tend(self, joined: Collection[str]) -> None:
        """Raise ClusterError if no workers will come. `joined` holds the names of all that ever did. Must be quick."""

    def jobs(self) -> tuple[int, int] | tuple[None, None]:
        """How many batch jobs are pending, and how many running."""
        return None, None

    def why_empty(self) -> str:
        """A sentence on why there may be no workers."""
        return "Start some for this scheduler."

    def why_lost(self, worker: str) -> str:
        """What is known of how the worker of this name ended."""
        return "see that worker's log"
