"""A worker's codecs and metrics. They are made once in a run, since a user's may take long to load."""

from functools import lru_cache
from pathlib import Path

from codec.base import Codec, handling_of
from codec.python.handling import UsersHandling
from metrics.core.base import Metric
from metrics.python import UsersMetric
from pipeline.study.coders import Coder
from pipeline.study.metrics import find_metric
from pipeline.work.backend import choose_backend, model_device


class Instances:
    def __init__(self, folder: Path, backend: str) -> None:
        self._folder, self._backend = folder, backend
        self._codecs: dict[Coder, Codec] = {}
        self._metrics: dict[str, Metric] = {}

    def _device(self) -> str:
        """For a user's model, which gets back the memory that our last task left in CuPy's pool."""
        if choose_backend(self._backend) == "cuda":
            from metrics.core.device.runtime import release_memory

            release_memory()
        return model_device(self._backend)

    def codec(self, coder: Coder, curves: dict[str, str]) -> Codec:
        """Ready for a task, whose `curves` are as `UsersHandling.begin_task` takes them."""
        known = self._codecs.get(coder)
        if known is None or (isinstance(own := handling_of(known), UsersHandling) and not own.is_current()):
            self._codecs[coder] = coder.open(self._folder)
        if isinstance(handling := handling_of(self._codecs[coder]), UsersHandling):
            handling.begin_task(self._device() if handling.has_model else "cpu", curves)
        return self._codecs[coder]

    def metric(self, reference: str) -> Metric:
        known = self._metrics.get(reference)
        if known is None or (isinstance(known, UsersMetric) and not known.is_current()):
            self._metrics[reference] = find_metric(reference, self._folder)
        if isinstance(metric := self._metrics[reference], UsersMetric) and metric.has_model:
            metric.device = self._device()
        return metric

    def forget(self) -> None:
        """They may have loaded something else than was planned."""
        self._codecs.clear()
        self._metrics.clear()


@lru_cache(maxsize=1)
def instances_of(run_id: str, folder: Path, backend: str) -> Instances:
    """Someone else's worker outlives a run, and must not serve the next with the weights that it had then."""
    return Instances(folder, backend)
