"""`ltw`, writing down the CPU time of each sweep. The benchmarks of whole commands copy it beside their study."""

import time
from collections.abc import Iterator, Sequence

from codec.base import Failure, Params, Point
from codec.ltw.codec import Ltw
from metrics.core.base import Metric
from metrics.core.picture import Picture


class Timed(Ltw):
    name = "timed"

    def sweep(
        self, picture: Picture, grid: Sequence[Params], metrics: Sequence[Metric], backend: str = "cpu"
    ) -> Iterator[Point | Failure]:
        start = time.thread_time()
        outcomes = list(super().sweep(picture, grid, metrics, backend))
        with (self.folder / "seconds.txt").open("a") as log:
            log.write(f"{time.thread_time() - start}\n")
        return iter(outcomes)
