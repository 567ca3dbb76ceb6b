"""A metric that runs in the user's own environment."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import Field

from codec.base import Parameters
from codec.command.codec import TIMEOUT_SECONDS
from codec.command.programs import dependencies_digest
from codec.python.outside import Outside
from codec.python.process import GuestError
from metrics.core.base import UndefinedMetricError
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.python import UsersMetric


class OutsideSettings(Parameters):
    """A table among a study's `metrics`. The keys that are None by default stand in for the class's attributes."""

    metric: str
    python: str
    name: str | None = None
    unit: str | None = None
    higher_is_better: bool | None = None
    color: bool | None = None
    depends_on: list[str] = Field(default_factory=list)
    timeout_seconds: Annotated[float, Field(gt=0)] = TIMEOUT_SECONDS


class OutsideMetric(UsersMetric):
    declared = Version(1)
    cost = 0.5

    def __init__(self, settings: OutsideSettings, folder: Path) -> None:
        self._outside = Outside(settings.metric, settings.python, folder, needs_traits=True)
        self._settings, self._folder = settings, folder
        traits = self._outside.traits | settings.model_dump(exclude_none=True)
        self.take_name(traits.get("name", self._outside.name))
        self.unit, self.cost = str(traits.get("unit", "")), float(traits.get("cost", self.cost))
        self.higher_is_better = bool(traits.get("higher_is_better", True))
        self.decibel_form = bool(traits.get("decibel_form", False))
        self.color = self.asks_for_color = bool(traits.get("color", False))
        self._prepared: tuple[int, Picture] | None = None

    def is_current(self) -> bool:
        return self._outside.is_current()

    def version(self) -> str:
        more = [dependencies_digest(self._settings.depends_on, self._folder)] * bool(self._settings.depends_on)
        return ", ".join([self._outside.version, *more, "colour" if self.color else "luma", super().version()])

    def _score(self, reference: Picture, distorted: Samples) -> float:
        """The guest holds one reference at a time, and none after a crash."""
        outside, timeout_seconds = self._outside, self._settings.timeout_seconds
        outside.device = self.device
        outside.start(timeout_seconds)
        try:
            if self._prepared != (outside.starts, reference):
                self._prepared = None
                outside.call("prepare", reference.samples, peak=reference.peak, timeout_seconds=timeout_seconds)
                self._prepared = outside.starts, reference
            return float(outside.call("score", distorted, timeout_seconds=timeout_seconds).value)
        except GuestError as error:
            if error.kind == UndefinedMetricError.__name__:
                raise UndefinedMetricError(error.message) from None
            raise

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        return lambda distorted: self._score(reference, distorted)
