"""How many pictures a launch covers."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from metrics.core.device import runtime
from metrics.core.device.errors import GpuMemoryError

Item = TypeVar("Item")
Result = TypeVar("Result")

# The rest is for the pool's fragments, and for whoever shares the device.
_SHARE_OF_FREE_MEMORY = 0.5


class Batches:
    """Batches as large as the free memory allows, and smaller from the moment that one does not fit."""

    def __init__(self, bytes_each: int) -> None:
        self.size = max(1, int(runtime.free_bytes() * _SHARE_OF_FREE_MEMORY) // bytes_each)

    def map(self, function: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> list[Result]:
        """`function` gives a result for each item of a batch."""
        results: list[Result] = []
        while batch := items[len(results) : len(results) + self.size]:
            try:
                results += function(batch)
            except GpuMemoryError:
                if len(batch) == 1:
                    raise
                self.size = len(batch) // 2
        return results
