"""What a caller says of a task, and what it gets back. Quick to import."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from cluster.core.pool import Worker

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Hints:
    seconds: float | None = None
    """How long it should take, if that is known."""
    avoid: Worker | None = None
    """It failed there, so it runs on another host, or failing that on another worker."""


@dataclass(frozen=True)
class Outcome(Generic[Task, Result]):
    """A finished task: its `result` if `error` is None."""

    task: Task
    result: Result | None
    error: str | None
    host: str
    died: bool = False
    """It killed its worker each time."""
    out_of_time: bool = False
    """It cannot fit a job's walltime."""
    worker: Worker | None = None
    """The one that ran it to its end."""
