"""Scores that are computed later, many at a time, by a program that is slow to start."""

import math
from collections.abc import Callable
from copy import copy
from typing import Self

from metrics.core.base import Metric


class Pending(float):
    """Stands among a picture's scores until `resolve` gives the value. Meanwhile it is NaN, which is never stored."""

    resolve: Callable[[], float]

    def __new__(cls, resolve: Callable[[], float]) -> Self:
        pending = super().__new__(cls, math.nan)
        pending.resolve = resolve
        return pending


class BatchMetric(Metric):
    """A metric that can leave its scores pending, for a caller that settles them."""

    defers = False

    def deferring(self) -> Self:
        other = copy(self)
        other.defers = True
        return other
