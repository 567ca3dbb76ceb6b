"""The table `bd` as means over images."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metrics.bjontegaard import bootstrap_interval
from pipeline.store.schema import TRAIN
from pipeline.study.model import Study
from pipeline.tables.provenance import Run

MOST_VARIANTS_LISTED = 12
_MOST_SHORTFALL = 0.2
_LEAST_SHARE_OF_USUAL_WIDTH = 0.5


def stops_short(study: Study, rows: pd.DataFrame, among: Sequence[str] = ("split", "metric")) -> pd.Series:
    """Which curves lack much of the best qualities that their peers' BD-rates cover. Low ones save bits cheaply."""
    rises = {one.name: one.higher_is_better for one in study.metrics}
    top = rows["quality_high"].where(rows["metric"].map(rises).astype(bool), -rows["quality_low"])
    peers, width = [rows[key] for key in among], rows["quality_high"] - rows["quality_low"]
    return top.groupby(peers).transform("max") - top > _MOST_SHORTFALL * width.groupby(peers).transform("max")


def may_be_best(study: Study, rows: pd.DataFrame, among: Sequence[str]) -> pd.Series:
    """Which curves' BD-rates cover enough of their peers' qualities. The recipe `best-parameters` has this rule too."""
    width = rows["quality_high"] - rows["quality_low"]
    usual = width.groupby([rows[key] for key in among]).transform("median")
    return ~(stops_short(study, rows, among) | (width < _LEAST_SHARE_OF_USUAL_WIDTH * usual))


def _best_of_large_grids(study: Study, summary: pd.DataFrame, estimates: pd.DataFrame | None) -> pd.DataFrame:
    """Of a label with many curves, the best against each anchor curve, among those that compare like the others."""
    groups = ["split", "label", "anchor_variant", "metric"]
    large = summary.groupby(["split", "label", "metric"])["variant"].transform("size") > MOST_VARIANTS_LISTED
    peers = summary[large].groupby(groups)
    on_most = summary.loc[large, "n"] == peers["n"].transform("max")
    comparable = may_be_best(study, summary[large][on_most], groups).reindex(on_most.index, fill_value=False)
    # To pick the best of many estimates on the test images would undo the holding out. Each metric has its own.
    rivals = (
        summary[large][comparable]
        .loc[lambda rows: rows["split"] == TRAIN]
        .sort_values("bd_rate_percent", kind="stable")
    )
    summary["best_of"] = rivals.groupby(groups)["variant"].transform("size").reindex(summary.index, fill_value=1)
    keys = ["label", "variant", "metric"]
    is_estimate = pd.MultiIndex.from_frame(summary[keys]).isin(
        [] if estimates is None else list(estimates[keys].itertuples(index=False, name=None))
    )
    held_out = is_estimate & (summary["split"] != TRAIN)
    return summary[~large | held_out | summary.index.isin(rivals.groupby(groups).head(1).index)].reset_index(drop=True)


def _by_saving(summary: pd.DataFrame) -> pd.DataFrame:
    """Within each split, metric and curve of the anchor, which keep their order."""
    places = {f"_{key}": pd.factorize(summary[key])[0] for key in ("split", "metric", "anchor_variant")}
    ordered = summary.assign(**places).sort_values([*places, "bd_rate_percent"], kind="stable")
    return ordered[summary.columns].reset_index(drop=True)


def bd_summary(run: Run, bd: pd.DataFrame, estimates: pd.DataFrame | None = None) -> pd.DataFrame:
    """Means over images, with medians, 95 % bootstrap intervals, and `n` images of the split's `of`.

    A label with a large grid shows only its best curve on the training images; `best_of` says of how many
    that ran on as many images, which after a search are few. On the test images it shows its `estimates`.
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
        quality_low=("quality_low", "mean"),
        quality_high=("quality_high", "mean"),
        warnings=("warning", "count"),
    ).reset_index()
    summary["group"] = np.arange(len(summary))
    summary = _best_of_large_grids(run.resolved_study, summary, estimates)
    summary["of"] = [sum(image.split == split for image in run.images) for split in summary["split"]]
    group_of_row = groups.ngroup().to_numpy()
    for column in ("bd_rate_percent", "bd_quality"):
        values = bd[column].to_numpy()
        intervals = [bootstrap_interval(values[group_of_row == group]) for group in summary["group"]]
        summary[[f"{column}_low", f"{column}_high"]] = np.array(intervals).reshape(-1, 2)
    return _by_saving(summary.drop(columns="group"))
