"""Users' Python metrics, which cannot disturb the other metrics' scores."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real

from metrics.core.base import Metric
from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples
from metrics.core.plugins.loading import Plugin, describe_exception, has_method
from metrics.core.sharing import sharing
from metrics.core.versions.declared import declared_version

_TRAITS = ("unit", "higher_is_better", "decibel_form", "color", "cost")


@contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"the metric {name} raised {describe_exception(error)}") from error


class UsersMetric(Metric):
    """A worker keeps it for as long as it is current, and tells it its `device` before the first score."""

    device = "cpu"
    has_model = True

    @abstractmethod
    def is_current(self) -> bool:
        """Whether its sources are still those that were loaded."""

    def take_name(self, name: object) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
            raise InputError(f"{name!r} cannot name a metric. Use letters, digits, underscores, dots and hyphens.")
        self.name = name


class _Function(Metric):
    def __init__(self, function: Callable[[Picture, Picture], float]) -> None:
        self.function = function

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        return lambda distorted: self.function(reference.copy(), Picture(distorted, reference.peak))


def _as_metric(plugin: Plugin) -> Metric:
    target = plugin.target
    if isinstance(target, Metric):
        return target
    if isinstance(target, type) and issubclass(target, Metric):
        with _blamed(plugin.name):
            return target()
    if isinstance(target, type) or not callable(target):
        raise InputError(
            f"{plugin.name} is not a metric. It must be a function of two pictures, a subclass of evalpipe.Metric, "
            'or an instance of one. For a plain class, write { metric = "module:name", python = "..." }.'
        )
    return _Function(target)


class PluginMetric(UsersMetric):
    """A user's subclass of `Metric`, instance of one, or function. It is given copies, so it may work in place."""

    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin
        self._theirs = theirs = _as_metric(plugin)
        # An inherited name is the parent's, and would pass these scores off as the parent's too.
        named = "name" in vars(theirs) or "name" in vars(type(theirs))
        self.take_name(theirs.name if named else plugin.name)
        self.has_model = has_method(theirs, "setup", "device")
        self._setup = theirs.setup if self.has_model else None  # type: ignore[attr-defined]
        for trait in _TRAITS:
            setattr(self, trait, getattr(theirs, trait))

    def is_current(self) -> bool:
        return self._plugin.is_current()

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        # Theirs may prepare a built-in metric on another picture, or call it twice.
        with _blamed(self.name), sharing(None):
            if self._setup:
                self._setup(self.device)
                self._setup = None
            theirs = self._theirs.prepare(reference.copy())

        def score(distorted: Samples) -> float:
            with _blamed(self.name):
                value: object = theirs(distorted.copy())
                # NumPy's and PyTorch's arrays of one element.
                value = value.item() if hasattr(value, "item") else value
            if not isinstance(value, Real):
                raise InputError(f"the metric {self.name} returned {type(value).__name__}, but must return a number.")
            return float(value)

        return score

    def version(self) -> str:
        kind = type(self._theirs)
        parts = [self._plugin.version]
        if kind.version is not Metric.version:
            with _blamed(self.name):
                parts.append(str(self._theirs.version()))
        built_on = (base for base in kind.__mro__ if base not in (Metric, _Function))
        parts += [declared_version(base).text for base in built_on if base.__module__.startswith("metrics.")]
        return ", ".join(parts)
