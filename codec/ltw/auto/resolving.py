"""Parameters that depend on the image: `xi = "auto"`."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from codec.base import Failure, Params, Point
from codec.ltw.auto.estimators import Estimates
from codec.ltw.auto.predictors import ESTIMATORS, Formula
from codec.ltw.encoder import Encoder
from codec.ltw.quantizer.dead_zone import MIN_XI
from metrics.core.picture import Picture


def is_automatic(checked: Params) -> bool:
    return isinstance(checked["xi"], str) or isinstance(checked["delta"], str)


def resolve(checked: Params, encoder: Encoder) -> dict[str, Any]:
    """The parameters with this image's numbers in place of formulas."""
    resolved = dict(checked) | {"predictor": None}
    estimates = Estimates(encoder, checked["csf"])
    for name, low, high in (("xi", MIN_XI, 1 - checked["rho"]), ("delta", 0.0, 1.0)):
        if isinstance(checked[name], str):
            formula = Formula.parse(checked[name])
            resolved[name] = min(max(formula(estimates[formula.estimator]), low), high) + 0.0
    return resolved


@cache
def _compile() -> None:
    estimates = Estimates(Encoder(Picture(np.zeros((2, 2), np.uint8), 255)), "none")
    for name in ESTIMATORS:
        estimates[name]


def sweep_resolved(
    picture: Picture, grid: Sequence[Params], sweep: Callable[[Sequence[Params]], Iterator[Point | Failure]]
) -> Iterator[Point | Failure]:
    """Sweep with formulas resolved. Their points report ξ, δ and the estimators, and count the time of choosing."""
    automatic = [index for index, params in enumerate(grid) if is_automatic(params)]
    if not automatic:
        yield from sweep(grid)
        return
    _compile()
    encoder, resolved = Encoder(picture), list(grid)
    estimates = {csf: Estimates(encoder, csf) for csf in {grid[index]["csf"] for index in automatic}}
    choices = {}
    for index in automatic:
        start = time.perf_counter()
        params = resolved[index] = resolve(grid[index], encoder)
        seconds = time.perf_counter() - start
        figures = {name: estimates[params["csf"]][name] for name in ESTIMATORS}
        choices[index] = {"xi": params["xi"], "delta": params["delta"], **figures}, seconds
    del encoder, estimates
    for outcome in sweep(resolved):
        if isinstance(outcome, Point) and outcome.index in choices:
            chosen, seconds = choices[outcome.index]
            timed = None if outcome.encode_seconds is None else outcome.encode_seconds + seconds
            yield replace(outcome, chosen={**outcome.chosen, **chosen}, encode_seconds=timed)
        else:
            yield outcome
