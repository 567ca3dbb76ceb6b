"""JPEG AI's headline: the plain mean of the BD-rates in its seven metrics."""

import pandas as pd

from metrics.registry import SETS
from pipeline.store.schema import TEST
from pipeline.tables.provenance import Run
from pipeline.tables.summary import bd_summary
from pipeline.text.phrases import curve_name

TITLE = "Mean of the BD-rates in JPEG AI's seven metrics"
_COLUMNS = ["split", "label", "variant", "anchor", "anchor_variant", "bd_rate_percent"]
_COLUMNS += ["bd_rate_percent_low", "bd_rate_percent_high", "n", "of", "best_of"]


def jpegai_means(run: Run, bd: pd.DataFrame) -> pd.DataFrame:
    """Rows as in `bd_summary`, over the images that have all seven. Empty unless the study has them all."""
    rows = bd[bd["metric"].isin(SETS["jpegai"])]
    if rows["metric"].nunique() < len(SETS["jpegai"]):
        return pd.DataFrame(columns=_COLUMNS)
    groups = rows.groupby([*_COLUMNS[:5], "method", "image"], sort=False)
    means = groups.agg(overlap=("overlap", "min"), warning=("warning", "first"))
    means["bd_rate_percent"] = groups["bd_rate_percent"].mean(skipna=False)
    return bd_summary(run, means.reset_index().assign(metric="jpegai", scale="", bd_quality=float("nan")))[_COLUMNS]


def shown_means(means: pd.DataFrame) -> pd.DataFrame:
    def number(value: float) -> str:
        return "n/a" if pd.isna(value) else f"{value:+.2f}"

    rows = [
        {
            "curve": curve_name(row.label, row.variant) + f", best of {row.best_of:,}" * int(row.best_of > 1),
            "against": curve_name(row.anchor, row.anchor_variant),
            "BD-rate %": number(row.bd_rate_percent),
            "95 % interval": f"{number(row.bd_rate_percent_low)} to {number(row.bd_rate_percent_high)}".replace(
                "n/a to ", ""
            ),
            "images": f"{row.n} of {row.of}" + " (test)" * (row.split == TEST),
        }
        for row in means.itertuples()
    ]
    return pd.DataFrame(rows)
