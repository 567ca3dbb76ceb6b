"""BD values as text, the same in the terminal, the report and a notebook."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from pipeline.store.schema import TRAIN
from pipeline.study.model import Study
from pipeline.tables.summary import MOST_VARIANTS_LISTED, may_be_best

MEANS_TITLE = "BD of mean curves (bd_of_means)"
MEANS_METHOD = (
    "A mean curve has the mean rate and score over the images at each setting. This is not a mean of the "
    "images' BD values."
)


def figure(value: float, pattern: str = "+.2f") -> str:
    return "n/a" if math.isnan(value) else format(value, pattern)


def interval(low: float, high: float, pattern: str = "+.2f") -> str:
    return "n/a" if math.isnan(low) else f"{low:{pattern}} to {high:{pattern}}"


def quality_pattern(study: Study, metric: str, scale: str) -> str:
    is_large = re.search("ssimulacra|vmaf|butteraugli", metric)
    return "+.3f" if is_large or "dB" in (scale, *(one.unit for one in study.metrics if one.name == metric)) else "+.5f"


def listed_means(study: Study, means: pd.DataFrame) -> pd.DataFrame:
    """The rows of the training images, by metric and saving, with only the best curve of a large grid."""
    rows = means[means["split"] == TRAIN]
    keys = ["label", "metric"]
    groups = rows["bd_rate_percent"].where(may_be_best(study, rows, keys)).groupby([rows[key] for key in keys])
    is_best = groups.rank(method="first", na_option="bottom") == 1
    rows = rows[is_best | (groups.transform("size") <= MOST_VARIANTS_LISTED)]
    return rows.iloc[np.lexsort((rows["bd_rate_percent"], pd.factorize(rows["metric"])[0]))]


def shown_bd_of_means(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    cells = [
        {
            "curve": study.title(row.label, row.variant),
            "against": study.title(row.anchor, row.anchor_variant),
            "metric": row.metric + " in dB" * (row.scale == "dB"),
            "BD-rate %": figure(row.bd_rate_percent),
            "BD-quality": figure(row.bd_quality, quality_pattern(study, row.metric, row.scale)),
            "overlap": figure(row.overlap, ".0%"),
        }
        for row in rows.itertuples()
    ]
    return pd.DataFrame(cells)


def speed_cells(row: Any) -> dict[str, str]:
    """Megapixels a second, for a row that has the columns of speed."""
    seconds = {step: getattr(row, f"{step}_seconds_per_megapixel", None) for step in ("encode", "decode")}
    return {f"{step} MP/s": three_digits(1 / own) for step, own in seconds.items() if own is not None}


def three_digits(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.{max(2 - math.floor(math.log10(value)), 0)}f}"
