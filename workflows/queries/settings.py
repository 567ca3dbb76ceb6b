"""`setting-for-quality`: the one setting of each curve whose mean score over the images is a given one."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.interpolate import PchipInterpolator

from metrics.core.errors import InputError, suggestion
from pipeline.store.folder import ResultFolder
from pipeline.store.schema import TRAIN, table_schema
from pipeline.study.model import Label, MetricInfo, is_number, value_text
from pipeline.tables.results import Results, stored_studies
from pipeline.tables.tracing import parameter_values, rate_parameter_of

_SPREAD = ("mean", "min", "p10", "median", "p90", "max")
SETTINGS_SCHEMA = table_schema(
    text="study label variant metric parameter setting",
    numbers=" ".join(f"{what}_{name}" for what in ("score", "bpp") for name in _SPREAD) + " size_bytes_mean",
    counts="n of",
    notes="note",
)
_STEPS = 400


def _spread(what: str, values: np.ndarray) -> dict[str, float]:
    figures = [values.mean(), *np.quantile(values, [0, 0.1, 0.5, 0.9, 1])]
    return {f"{what}_{name}": float(figure) for name, figure in zip(_SPREAD, figures, strict=True)}


def _candidates(by_image: list[pd.DataFrame], whole: bool) -> tuple[list[Any], np.ndarray]:
    """Settings that all the images span, and by image the score and the log rate at each. Numbers are interpolated."""
    if not all(map(is_number, by_image[0].index)):
        shared = [value for value in by_image[0].index if all(value in own.index for own in by_image)]
        return shared, np.array([own.loc[shared].to_numpy() for own in by_image])
    low, high = max(own.index.min() for own in by_image), min(own.index.max() for own in by_image)
    stored = [value for own in by_image for value in own.index if low <= value <= high]
    straight = np.log if min(own.index.min() for own in by_image) > 0 else np.asarray
    between = (np.geomspace if straight is np.log else np.linspace)(low, high, _STEPS * bool(low < high))
    rounded = (round(value) if whole else float(f"{value:.3g}") for value in between)
    values = sorted({value for value in [*stored, *rounded] if low <= value <= high})
    read = [
        PchipInterpolator(straight(own.index.to_numpy(float)), own.to_numpy())(straight(np.array(values, float)))
        if len(own) > 1
        else own.to_numpy()[: len(values)]
        for own in by_image
    ]
    return values, np.array(read)


def _row(points: pd.DataFrame, label: Label, metric: MetricInfo, quality: float) -> dict[str, Any]:
    usable = points.dropna(subset=[metric.name, "value"]).assign(log_bpp=lambda own: np.log(own["bpp"]))
    groups = usable.drop_duplicates(["image", "value"]).groupby("image", sort=False)
    by_image = [own.set_index("value")[[metric.name, "log_bpp"]].sort_index() for _, own in groups]
    whole = all(float(value).is_integer() for value in usable["value"] if is_number(value))
    # A list of whole numbers does not show that a library takes no others.
    whole &= label.codec not in ("ltw", "webp", "jxl", "jpeg2000", "htj2k")
    values, read = _candidates(by_image, whole) if by_image else ([], np.empty(0))
    if not values:
        return {"n": 0, "note": "its images have no setting with scores in common"}
    means = read[..., 0].mean(axis=0)
    if not means.min() <= quality <= means.max():
        return {
            "n": len(by_image),
            "note": f"out of reach: its mean score runs from {means.min():.4g} to {means.max():.4g}",
        }
    best = int(np.abs(means - quality).argmin())
    bpp, first = np.exp(read[:, best, 1]), groups.first()
    notes = ["interpolated"] * (not all(values[best] in own.index for own in by_image))
    notes += ["the rates are estimated"] * label.rate_is_estimated
    return {
        "setting": value_text(values[best]),
        **_spread("score", read[:, best, 0]),
        **_spread("bpp", bpp),
        "size_bytes_mean": float(round((bpp * first["width"] * first["height"] / 8).mean())),
        "n": len(by_image),
        "note": "; ".join(notes) or None,
    }


def settings_for_quality(root: Path | str, parameters: Mapping[str, Any]) -> pa.Table:
    try:
        quality = float(parameters["quality"])
    except (TypeError, ValueError):
        quality = math.nan
    if not math.isfinite(quality):
        raise InputError(f"--param quality={parameters['quality']}: give a number, with a decimal point.")
    names = [parameters["study"]] if parameters["study"] else stored_studies(ResultFolder(root))
    rows, labels, metrics = [], set[str](), set[str]()
    for results in (Results(root, name) for name in names):
        study = results.study
        labels |= {label.name for label in study.labels}
        metrics |= (known := {metric.name: metric for metric in study.metrics}).keys()
        if (metric := known.get(parameters["metric"] or study.metrics[0].name)) is None:
            continue
        for label in (label for label in study.labels if parameters["label"] in (None, label.name)):
            points, name = results.points(split=TRAIN, label=label.name, lossless=False), rate_parameter_of(label)
            points = points.assign(value=parameter_values(points, name, list(known)))
            for variant, own in points.groupby("variant", sort=False):
                keys = {"study": study.name, "label": label.name, "variant": variant, "metric": metric.name}
                rows.append(keys | {"parameter": name, "of": len(results.images())} | _row(own, label, metric, quality))
    for key, valid in (("label", labels), ("metric", metrics)):
        if parameters[key] is not None and parameters[key] not in valid:
            raise InputError(f"no study here has the {key} {parameters[key]!r}. {suggestion(parameters[key], valid)}")
    return pa.Table.from_pylist(rows, SETTINGS_SCHEMA)
