"""Each training image's best ξ, under both models of a VIF curve, and the predictors fitted to it."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from metrics.bjontegaard.rational import fit_rational, rational_quality
from pipeline.study.model import Study
from pipeline.tables.curves import Curves
from workflows.papers.prediction import Fit, PointsOf, estimators_table, fit_predictors
from workflows.tuning.optima import Optima, find_optima
from workflows.tuning.space import CurvesOf, spaces

_SAMPLES = 40


@dataclass(frozen=True)
class Trained:
    """One grid over ξ."""

    optima: Optima
    """Under the study's `vif_model`."""
    by_model: dict[str, Optima]
    poles: int
    """Curves that have no rational model."""
    fit: Fit | None


def as_rational(curves: Curves) -> Curves:
    """The VIF curves as samples of their rational models, within their own rates. One with a pole there is empty."""
    vif = curves.quality["vif"]
    rate = np.where(np.isnan(vif), np.nan, curves.rate)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Row 0 is empty.
        samples = np.geomspace(np.nanmin(rate, axis=1), np.nanmax(rate, axis=1), _SAMPLES, axis=1)
    quality = {"vif": rational_quality(fit_rational(rate, vif), samples)}
    return replace(curves, rate=samples, quality=quality, lossless=None)


def train(study: Study, curves_of: CurvesOf, points_of: PointsOf) -> list[Trained]:
    study = study.model_copy(update={"metrics": [metric for metric in study.metrics if metric.name == "vif"]})
    models: dict[str, CurvesOf] = {"pchip": curves_of, "rational": cache(lambda label: as_rational(curves_of(label)))}
    estimators, trained = estimators_table(study, points_of), []
    for space in spaces(study):
        by_model = {name: find_optima(study, space, model)[0] for name, model in models.items()}
        poles = int(np.isnan(models["rational"](space.label.name).quality["vif"][1:, 0]).sum())
        optima = by_model[study.report.vif_model]
        trained.append(Trained(optima, by_model, poles, fit_predictors(optima, "xi", estimators)))
    return trained
