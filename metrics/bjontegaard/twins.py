"""The mathematics of `kernels` for one curve, in NumPy and SciPy."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator

from metrics.bjontegaard.curves import Method
from metrics.bjontegaard.kernels import Floats

Model = Callable[[Floats], Floats]


def pareto_front(rate: Floats, quality: Floats) -> tuple[Floats, Floats]:
    """The distinct usable points that no other matches in quality at no more rate, by rising rate."""
    usable = np.isfinite(rate) & np.isfinite(quality) & (rate > 0)
    r, q = np.unique(np.array([rate[usable], quality[usable]]), axis=1)
    alone = ((r <= r[:, None]) & (q >= q[:, None])).sum(axis=1) == 1
    return r[alone], q[alone]


def fit(x: Floats, y: Floats, method: Method) -> Model:
    model: Model
    if method == "cubic":
        model = np.polynomial.Polynomial.fit(x, y, 3)
    else:
        model = (PchipInterpolator if method == "pchip" else Akima1DInterpolator)(x, y, extrapolate=True)
    return model


def means(model: Model, low: float, high: float, knots: Floats, *, x_is_log: bool) -> tuple[float, float]:
    """The model's mean from `low` to `high`, and the same with its rate axis made linear."""
    edges = [low, *knots[(low < knots) & (knots < high)], high]

    def area(function: Model) -> float:
        return float(sum(quad(function, start, stop)[0] for start, stop in pairwise(edges)))

    plain = area(model) / (high - low)
    if x_is_log:
        return plain, area(lambda x: model(x) * np.exp(x)) / area(np.exp)
    return plain, area(lambda x: np.exp(model(x))) / (high - low)
