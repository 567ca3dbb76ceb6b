"""JPEG AI's headline: the plain mean of the BD-rates in its seven metrics."""

import pandas as pd

from metrics.registry import SETS
from pipeline.store.schema import TEST
from pipeline.study.model import Study
from pipeline.tables.provenance import Run
from pipeline.tables.summary import bd_summary
from pipeline.tables.wording import figure, interval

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
    unknown = dict.fromkeys(("bd_quality", "quality_low", "quality_high"), float("nan"))
    return bd_summary(run, means.reset_index().assign(metric="jpegai", scale="", **unknown))[_COLUMNS]


def shown_means(study: Study, means: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {
            "curve": study.title(row.label, row.variant) + f", best of {row.best_of:,}" * int(row.best_of > 1),
            "against": study.title(row.anchor, row.anchor_variant),
            "BD-rate %": figure(row.bd_rate_percent),
            "95 % interval": interval(row.bd_rate_percent_low, row.bd_rate_percent_high),
            "images": f"{row.n} of {row.of}" + " (test)" * (row.split == TEST),
        }
        for row in means.itertuples()
    ]
    return pd.DataFrame(rows)
