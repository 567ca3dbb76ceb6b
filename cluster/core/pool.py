"""What a session needs from whatever provides its workers."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cluster.core.scheduler import Link


@dataclass(eq=False)
class Worker:
    """One process. Its nanny gives its successor the same name."""

    address: str
    name: str
    host: str
    pid: int
    ends_at: float
    check: str = ""
    """What the session's `worker_check` returned there."""
    strikes: float = 0
    gone: bool = False


@dataclass
class Pool:
    """Someone else's workers. Pools that start processes or jobs override the methods."""

    link: "Link"
    capacity: int
    walltime_s: float = field(default=math.inf, kw_only=True)
    set_aside: dict[str, str] = field(default_factory=dict, init=False)
    """Hosts and workers that get no more tasks, each with the reason."""
    sought: dict[str, float] = field(default_factory=dict, init=False)
    """For a host on which a task has failed: until when another host is waited for."""
    has_worked = is_ours = False
    has_other_hosts = False
    """Whether it can ask for workers on other hosts than those that it has."""

    def note(self, worker: Worker) -> None:
        """It has joined, or is gone. Called on the event loop, as is `shun`."""

    def shun(self, host: str, reason: str | None) -> None:
        """Get workers elsewhere: with a reason for good, and without one for a single trial."""

    def tend(self) -> None:
        """Raise ClusterError if no workers will come. Called often while tasks are waiting."""

    def jobs(self) -> tuple[int | None, int | None, str]:
        """How many batch jobs are pending, how many are running, and why the first wait."""
        return None, None, ""

    def why_empty(self) -> str:
        """A sentence on why there may be no workers."""
        return "Start some for this scheduler."

    def why_lost(self, worker: Worker) -> str | None:
        """What is known of how it ended. None if it was taken away, whatever it ran."""
        return "see that worker's log"
