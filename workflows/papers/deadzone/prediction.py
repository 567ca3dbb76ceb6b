"""The paper's future work: (ξ, δ) for each image, from its estimators."""

import numpy as np
import pandas as pd

from codec.ltw.auto.predictors import ESTIMATORS
from metrics.bjontegaard import bootstrap_interval
from pipeline.store.schema import TEST, TRAIN
from pipeline.study.model import Setting, Study
from pipeline.tables.results import Results
from workflows.papers.prediction import PointsOf, csf_of, estimators_table, fit_predictors, predictors_file
from workflows.render.content import Table, with_interval
from workflows.tuning.gains import compare_settings
from workflows.tuning.optima import Optima, find_optima
from workflows.tuning.sections import counted
from workflows.tuning.space import CurvesOf, spaces

_SAVING = "area_saving_percent"


def predicted_settings(study: Study, curves_of: CurvesOf, points_of: PointsOf) -> list[tuple[Optima, Setting]]:
    """For each mode, metric and range: the curves that do best by leave-one-out, or the estimate if none beats it."""
    space, estimators = spaces(study)[0], estimators_table(study, points_of)
    predicted: list[tuple[Optima, Setting]] = []
    for optima in find_optima(study, space, curves_of):
        fits = {axis: fit for axis in space.tuned if (fit := fit_predictors(optima, axis, estimators))}
        if fits and (estimate := optima.estimate()):
            best = {axis: fit.best_of(["mean", *ESTIMATORS]) for axis, fit in fits.items()}
            predicted.append(
                (optima, {**estimate, **{axis: one.value for axis, one in best.items() if one.name != "mean"}})
            )
    return predicted


def _gap_table(results: Results, predicted: list[tuple[Optima, Setting]]) -> Table:
    study, count = results.study, len(results.images(TEST))
    own = find_optima(study, spaces(study)[0], lambda label: results.curves(label, TEST))
    best = {tuple(optima.keys.values()): optima.settings for optima in own}
    rows, by_image = [], []
    for optima, setting in predicted:
        gains = np.array(
            [
                compare_settings(results, TEST, optima, chosen, optima.space.label, [optima.estimate()] * count)[
                    _SAVING
                ]
                for chosen in ([setting] * count, best[tuple(optima.keys.values())])
            ]
        )
        by_image.append(np.where(np.isnan(gains).any(axis=0), np.nan, gains))
        rows.append((csf_of(optima), optima.ranking.metric.name, optima.ranking.range))
    # The cases share their images, so the last row resamples images, each with the mean of its cases.
    by_image.append(np.array([pd.DataFrame([case[side] for case in by_image]).mean() for side in (0, 1)]))
    frame = pd.DataFrame([*rows, ("all", "all", "all")], columns=["csf", "metric", "range"])
    frame["prediction"], frame["optimum"] = np.array([pd.DataFrame(gains.T).mean() for gains in by_image]).T
    frame[["prediction_low", "prediction_high"]] = [bootstrap_interval(gains[0]) for gains in by_image]
    frame["gap_closed_percent"] = 100 * frame["prediction"] / frame["optimum"].where(frame["optimum"] > 0)
    frame = frame.assign(n=[np.isfinite(gains[0]).sum() for gains in by_image], of=count)
    shown = frame[["csf", "metric", "range"]].assign(
        **{
            "prediction saves, %": with_interval(frame, "prediction", "+.2f"),
            "own optimum saves, %": frame["optimum"].round(2),
        },
        **{"gap closed, %": frame["gap_closed_percent"].round()},
        images=counted(frame),
    )
    note = (
        "Area savings against the fixed estimate, on the test images, with 95 % bootstrap intervals. An image's own "
        "optimum includes the luck of the best of many noisy curves, which no predictor can have."
    )
    return Table("deadzone_prediction", "Predicting (ξ, δ) for each image", frame, note, shown)


def prediction_tables(results: Results) -> list[Table]:
    predicted = predicted_settings(
        results.study, results.curves, lambda label: results.points(label=label, split=TRAIN)
    )
    if not predicted:
        return []
    named = ((f"{optima.ranking.metric.name}/{optima.ranking.range}", optima, setting) for optima, setting in predicted)
    measured = results.study.tuning.full_test_grid and results.images(TEST)
    return [*([_gap_table(results, predicted)] if measured else []), predictors_file(named)]
