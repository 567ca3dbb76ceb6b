"""What tuned settings gain over the baselines, image by image, within each rate range."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from metrics.bjontegaard import bootstrap_interval
from pipeline.compare.bd import compare_rows
from pipeline.store.schema import TEST, table_schema
from pipeline.study.model import BdSettings, Label, Study
from pipeline.tables.results import Results
from workflows.tuning.optima import NOT_COVERED, Optima
from workflows.tuning.space import Choices, baselines, variant_names

OPTIMUM, ESTIMATE = "optimum", "estimate"
OWN_OPTIMUM = "(own optimum)"
"""In `against`: the estimate is set against the image's own optimum. A negative saving is what the estimate loses."""

PART_OF_RANGE = "a curve covers only part of the rate range"

GAINS = ("area_saving_percent", "area_quality_gain", "bd_rate_percent", "bd_quality")
GAINS_SCHEMA = table_schema(
    text="split image label mode metric range choice variant against against_variant",
    numbers=" ".join(GAINS),
    notes="reason warning",
)


def range_settings(study: Study, range_name: str) -> BdSettings:
    """How curves are compared within one of the tuning's ranges."""
    if range_name not in study.tuning.ranges:
        return study.bd
    return study.bd.model_copy(update={"rate_range": study.tuning.ranges[range_name], "quality_range": {}})


def compare_settings(
    results: Results, split: str, optima: Optima, chosen: Choices, other: Label, theirs: Choices
) -> pd.DataFrame:
    test, anchor = results.curves(optima.space.label.name, split), results.curves(other.name, split)
    settings = range_settings(results.study, optima.ranking.range)
    anchor_rows, test_rows = anchor.own_rows(variant_names(theirs)), test.own_rows(variant_names(chosen))
    deltas = compare_rows(anchor, anchor_rows, test, test_rows, optima.ranking.metric, settings)
    if limits := results.study.tuning.ranges.get(optima.ranking.range):
        lows, highs = zip(anchor.lossy_rates(anchor_rows), test.lossy_rates(test_rows), strict=True)
        short = (np.maximum(*lows) > limits[0]) | (np.minimum(*highs) < limits[1])
        for row in np.flatnonzero(short & np.isfinite(deltas["area_saving_percent"])):
            deltas["warning"][row] = "; ".join(filter(None, [deltas["warning"][row], PART_OF_RANGE]))
    deltas["reason"][[None in pair for pair in zip(chosen, theirs, strict=True)]] = NOT_COVERED
    keys = {"split": split, "image": test.images, **optima.keys}
    return pd.DataFrame(keys | {"variant": variant_names(chosen), "against_variant": variant_names(theirs)} | deltas)


def _against_baselines(
    results: Results, split: str, optima: Optima, chosen: Choices, choice: str
) -> Iterator[pd.DataFrame]:
    for other in baselines(results.study):
        theirs = [optima.space.baseline_setting(optima.mode, other)] * len(chosen)
        yield compare_settings(results, split, optima, chosen, other, theirs).assign(choice=choice, against=other.name)


def gains_table(results: Results, optima_by_split: dict[str, list[Optima]], trained: list[Optima]) -> pd.DataFrame:
    """Gains of each image's optimum wherever the grid ran, and of the training estimate on the test images."""
    frames = [
        frame
        for split, found in optima_by_split.items()
        for optima in found
        for frame in _against_baselines(results, split, optima, optima.settings, OPTIMUM)
    ]
    own = {tuple(optima.keys.values()): optima for optima in optima_by_split.get(TEST, [])}
    for optima in trained if results.images(TEST) else []:
        estimate = [optima.estimate()] * len(results.images(TEST))
        frames += _against_baselines(results, TEST, optima, estimate, ESTIMATE)
        if best := own.get(tuple(optima.keys.values())):
            loss = compare_settings(results, TEST, optima, estimate, optima.space.label, best.settings)
            frames.append(loss.assign(choice=ESTIMATE, against=OWN_OPTIMUM))
    if not frames:
        return GAINS_SCHEMA.empty_table().to_pandas()
    return pd.concat([frame[GAINS_SCHEMA.names] for frame in frames], ignore_index=True)


def gains_summary(gains: pd.DataFrame) -> pd.DataFrame:
    """Means over images, each with its 95 % bootstrap interval as NAME_low and NAME_high, and `n` images of `of`.

    On `n_partial` of them the curves cover only part of the rate range.
    """
    keys = ["split", "label", "mode", "metric", "range", "choice", "against"]
    rows = []
    for values, group in gains.groupby(keys, sort=False):
        row = dict(zip(keys, values, strict=True)) | {"n": group["area_saving_percent"].count(), "of": len(group)}
        row["n_partial"] = group["warning"].astype("str").str.contains(PART_OF_RANGE).sum()
        row["against_variant"] = "" if row["against"] == OWN_OPTIMUM else group["against_variant"].iloc[0]
        for name in GAINS:
            low, high = bootstrap_interval(group[name].to_numpy(np.float64))
            row |= {name: group[name].mean(), f"{name}_low": low, f"{name}_high": high}
        rows.append(row)
    columns = [
        *keys,
        "against_variant",
        "n",
        "of",
        "n_partial",
        *(name + end for name in GAINS for end in ("", "_low", "_high")),
    ]
    return pd.DataFrame(rows, columns=columns)
