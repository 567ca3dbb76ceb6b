"""Work that several metrics of one scorer need, done once: a map that two of them pool, or a call of a program."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Given = TypeVar("Given")
Result = TypeVar("Result")


class Commons:
    """One scorer's shared work."""

    def __init__(self) -> None:
        self.prepared: dict[Hashable, Any] = {}
        self.results: dict[Hashable, Any] = {}
        """Of the picture that is being scored. The scorer clears them."""


_commons: ContextVar[Commons | None] = ContextVar("commons", default=None)


@contextmanager
def sharing(commons: Commons | None) -> Iterator[None]:
    """Metrics that are prepared in this block have one reference. With None they share nothing."""
    token = _commons.set(commons)
    try:
        yield
    finally:
        _commons.reset(token)


def common(key: Hashable, make: Callable[[], Result]) -> Result:
    """`make()`, called once for all who ask by this key."""
    if (commons := _commons.get()) is None:
        return make()
    if key not in commons.prepared:
        commons.prepared[key] = make()
    made: Result = commons.prepared[key]
    return made


def shared(key: Hashable, prepare: Callable[[], Callable[[Given], Result]]) -> Callable[[Given], Result]:
    """`prepare()`, made once for all who ask by this key, and run once for each distorted picture."""
    function = common(key, prepare)
    if (commons := _commons.get()) is None:
        return function
    results = commons.results

    def once(distorted: Given) -> Result:
        if key not in results:
            results[key] = function(distorted)
        result: Result = results[key]
        return result

    return once
