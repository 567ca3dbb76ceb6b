"""Fitting the curves that predict an image's ξ or δ from its estimators, and judging them by leave-one-out."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from codec.ltw.auto.predictors import ESTIMATORS, FILE_COLUMNS, FILE_VERSION, Formula, Value
from pipeline.study.model import Label, Setting, Study, value_text
from pipeline.tables.curves import Matrix
from workflows.render.content import Table
from workflows.tuning.optima import Optima

PointsOf = Callable[[str], pd.DataFrame]
"""The points of a label on the training images."""

LEAST_IMAGES = 5
CONSTANTS: dict[str, Callable[[Matrix], Any]] = {"mean": np.mean, "median": np.median}


def automatic_labels(study: Study) -> list[Label]:
    """The labels whose points carry the estimators."""
    return [label for label in study.labels if label.codec == "ltw" and label.fixed.get("xi") == "auto"]


def parameter(label: Label, setting: Setting, name: str) -> Value:
    value: Value = {**label.constants, **setting}[name]
    return value


def csf_of(optima: Optima) -> str:
    return value_text(parameter(optima.space.label, optima.mode, "csf"))


def estimators_table(study: Study, points_of: PointsOf) -> pd.DataFrame:
    """The columns `image`, `csf` and one for each estimator."""
    columns = ["image", "csf", *ESTIMATORS]
    frames = [points_of(label.name).reindex(columns=columns) for label in automatic_labels(study)]
    table = pd.concat([pd.DataFrame(columns=columns), *frames]).dropna().drop_duplicates(["image", "csf"])
    return table.astype({"image": "str", "csf": "str", **dict.fromkeys(ESTIMATORS, float)})


def fit_curve(estimator: str, x: Matrix, y: Matrix) -> Formula:
    """Least squares, in the paper's forms: a parabola for PETW bpp, a logarithm for the two entropies."""
    x = np.maximum(x, 1e-3)
    form, design = (
        ("quadratic", np.vander(x, 3, True))
        if estimator == "petw_bpp"
        else ("logarithmic", np.vander(np.log(x), 2, True))
    )
    a, b, c = np.pad(np.linalg.lstsq(design, y)[0], (0, 1))[:3]
    # Through its text, so that what is judged here is what the codec will read.
    return Formula.parse(str(Formula(estimator, form, a, b, c, x.min(), x.max())))


@dataclass(frozen=True)
class Predictor:
    name: str
    """An estimator, "mean" or "median"."""
    value: Value
    fitted: Matrix
    held_out: Matrix
    """For each image, the prediction of a fit to all the others."""


@dataclass(frozen=True)
class Fit:
    """The predictors of one parameter."""

    images: pd.DataFrame
    """With the column `best`, and those of `estimators_table`."""
    predictors: dict[str, Predictor]

    def error(self, predicted: Matrix) -> float:
        return float(np.abs(predicted - self.images["best"].to_numpy()).mean())

    def best_of(self, names: Iterable[str]) -> Predictor:
        """By the mean absolute error on left-out images. Of equals, the first."""
        return min((self.predictors[name] for name in names), key=lambda one: round(self.error(one.held_out), 6))


def fit_predictors(optima: Optima, axis: str, estimators: pd.DataFrame) -> Fit | None:
    """None with under `LEAST_IMAGES` images that have both an optimum and estimators."""
    best = [(image, setting[axis]) for image, setting in zip(optima.images, optima.settings, strict=True) if setting]
    images = pd.DataFrame(best, columns=["image", "best"]).astype({"image": "str", "best": float})
    images = images.merge(estimators[estimators["csf"] == csf_of(optima)])
    if len(images) < LEAST_IMAGES:
        return None
    y, others = images["best"].to_numpy(), ~np.eye(len(images), dtype=bool)
    predictors = {}
    for name, middle in CONSTANTS.items():
        value = round(float(middle(y)), 3) + 0.0
        predictors[name] = Predictor(name, value, np.full(len(y), value), np.array([middle(y[o]) for o in others]))
    for name in ESTIMATORS:
        x = images[name].to_numpy()
        curve = fit_curve(name, x, y)
        held_out = [fit_curve(name, x[o], y[o])(x[~o][0]) for o in others]
        predictors[name] = Predictor(name, str(curve), np.array(list(map(curve, x))), np.array(held_out))
    return Fit(images, predictors)


def predictors_file(rows: Iterable[tuple[str, Optima, Setting]]) -> Table:
    """The file that `predictor_file` loads, from each predictor's name, training optima and setting."""
    cells = [
        (
            FILE_VERSION,
            name,
            csf_of(optima),
            *(_cell(parameter(optima.space.label, setting, key)) for key in ("xi", "delta")),
        )
        for name, optima, setting in rows
    ]
    note = 'To use one: xi = "auto", predictor = its name, predictor_file = the CSV file of this table.'
    return Table("predictors", "Fitted predictors", pd.DataFrame(cells, columns=list(FILE_COLUMNS)), note)


def _cell(value: Value) -> str:
    """A negative constant is written as a flat curve: spreadsheets take text that starts with a minus for a formula."""
    return (
        str(Formula("petw_bpp", "quadratic", value, 0, 0, 1, 1))
        if not isinstance(value, str) and value < 0
        else value_text(value)
    )
