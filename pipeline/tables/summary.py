"""The table `bd` as means over images."""

import numpy as np
import pandas as pd

from metrics.bjontegaard import bootstrap_interval
from pipeline.store.schema import TRAIN
from pipeline.tables.provenance import Run

MOST_VARIANTS_LISTED = 12
LEAST_SHARE_OF_USUAL_OVERLAP = 0.5
"""A curve that meets the anchor on much less than its peers do is judged on too little to be called the best."""


def _best_of_large_grids(summary: pd.DataFrame) -> pd.DataFrame:
    """Of a label with many curves, the best against each anchor curve, among those that compare like the others."""
    groups = ["split", "label", "anchor_variant", "metric"]
    large = summary.groupby(["split", "label", "metric"])["variant"].transform("size") > MOST_VARIANTS_LISTED
    peers = summary[large].groupby(groups)
    comparable = (summary.loc[large, "n"] == peers["n"].transform("max")) & ~(
        summary.loc[large, "overlap"] < LEAST_SHARE_OF_USUAL_OVERLAP * peers["overlap"].transform("median")
    )
    # To pick the best of many estimates on the test images would undo the holding out. Tuning has their gains.
    rivals = (
        summary[large][comparable]
        .loc[lambda rows: rows["split"] == TRAIN]
        .sort_values("bd_rate_percent", kind="stable")
    )
    summary["best_of"] = rivals.groupby(groups)["variant"].transform("size").reindex(summary.index, fill_value=1)
    return summary[~large | summary.index.isin(rivals.groupby(groups).head(1).index)].reset_index(drop=True)


def bd_summary(run: Run, bd: pd.DataFrame) -> pd.DataFrame:
    """Means over images, with medians, 95 % bootstrap intervals, and `n` images of the split's `of`.

    A label with a large grid shows only its best curve on the training images; `best_of` says of how many
    that ran on as many images, which after a search are few.
    """
    keys = ["split", "label", "variant", "anchor", "anchor_variant", "metric", "method", "scale"]
    groups = bd.assign(overlap=bd["overlap"].where(bd["bd_rate_percent"].notna())).groupby(keys, sort=False)
    summary = groups.agg(
        bd_rate_percent=("bd_rate_percent", "mean"),
        bd_rate_percent_median=("bd_rate_percent", "median"),
        bd_quality=("bd_quality", "mean"),
        bd_quality_median=("bd_quality", "median"),
        n=("bd_rate_percent", "count"),
        n_quality=("bd_quality", "count"),
        overlap=("overlap", "mean"),
        warnings=("warning", "count"),
    ).reset_index()
    summary["group"] = np.arange(len(summary))
    summary = _best_of_large_grids(summary)
    summary["of"] = [sum(image.split == split for image in run.images) for split in summary["split"]]
    group_of_row = groups.ngroup().to_numpy()
    for column in ("bd_rate_percent", "bd_quality"):
        values = bd[column].to_numpy()
        intervals = [bootstrap_interval(values[group_of_row == group]) for group in summary["group"]]
        summary[[f"{column}_low", f"{column}_high"]] = np.array(intervals).reshape(-1, 2)
    return summary.drop(columns="group")
