"""Tables 1 and 2, and how closely Eq. 1 predicts the real error."""

from pathlib import PurePath

import numpy as np
import pandas as pd

from metrics.bjontegaard import bootstrap_interval
from pipeline.compare.bd import bd_table
from pipeline.images.datasets import recognise
from pipeline.store.schema import TRAIN
from pipeline.study.model import Label, Study
from pipeline.tables.results import Results
from workflows.papers import published
from workflows.render.content import Table, with_interval

ALLOCATIONS = ("variance", "weights", "saliency")

# The image of test116 that goes by each of the paper's names. 7.1.01 is USC-SIPI's "Truck".
_PAPER_NAMES = {
    "barbara": "barbara", "mandrill": "baboon", "cameraman": "cameraman", "other/couple": "couple", "crowd": "crowd",
    "cipr/house": "house", "lena512": "lena", "man": "man", "avion": "plane", "7.1.01": "truck",
}  # fmt: skip

# Each table's metric, the ending of its columns, the factor to their unit, and its title.
_TABLES = {
    1: ("ssim", "ssim_percent", 100, "mean SSIM gains, in hundredths"),
    2: ("psnr", "psnr_db", 1, "mean PSNR gains, in dB"),
}
_ESTIMATES = {"weighted_subband_mse": "Eq. 1, with weights", "subband_mse": "without weights"}


def allocation_labels(study: Study) -> dict[str, Label]:
    """The first label of one curve that runs the adaptive transform with each allocation."""
    found: dict[str, Label] = {}
    for label in study.labels:
        given = label.constants
        if label.codec == "ltw" and given.get("transform") == "adaptive" and not label.axes:
            found.setdefault(given["allocation"], label)
    return found


def namesakes(results: Results) -> dict[str, str]:
    """Our image for each of the paper's: a listed one by its pixels, and any other by its file's name."""
    by_pixels: dict[str, str] = {}
    by_name: dict[str, str] = {}
    for image in reversed(results.images()):  # The first of several namesakes wins.
        known = [entry.name for entry in recognise(image.digest)]
        by_pixels |= {_PAPER_NAMES[name]: image.name for name in known if name in _PAPER_NAMES}
        if not known:
            stem = PurePath(image.path).stem.lower()
            by_name[_PAPER_NAMES.get(stem, stem)] = image.name
    found = by_name | by_pixels
    return {name: found[name] for name in published("lifting_table1")["image"] if name in found}


def _gains(results: Results) -> pd.DataFrame:
    """By image, the columns of both tables: the mean difference in quality over the rates that two curves share."""
    variance, weights, saliency = (allocation_labels(results.study)[name].name for name in ALLOCATIONS)
    bd = bd_table(results, weights, results.study.bd.model_copy(update={"decibels": False}))
    gain = bd[bd["split"] == TRAIN].set_index(["label", "metric", "image"])["area_quality_gain"].sort_index()
    columns = {
        f"delta{step}_{ending}": sign * factor * gain[label, metric]
        for metric, ending, factor, _ in _TABLES.values()
        for step, label, sign in ((1, variance, -1), (2, saliency, 1))
    }
    return pd.DataFrame(columns).reindex(pd.Index([image.name for image in results.images()], name="image"))


def _means(gains: pd.DataFrame) -> Table:
    rows = []
    for number, (metric, ending, _, _) in _TABLES.items():
        for step, name in ((1, "Δ1, weights"), (2, "Δ2, saliency")):
            column = f"delta{step}_{ending}"
            ours, theirs = gains[column].dropna(), published(f"lifting_table{number}")[column]
            low, high = bootstrap_interval(ours.to_numpy())
            rows.append(
                {"step": name, "metric": metric, "gain": ours.mean(), "gain_low": low, "gain_high": high}
                | {"images_gaining": int((ours > 0).sum()), "n": len(ours), "gain_published": theirs.mean()}
            )
    frame = pd.DataFrame(rows)
    shown = frame[["step", "metric"]].assign(
        **{
            "mean gain": with_interval(frame, "gain", "+.3f"),
            "gains on": [f"{row.images_gaining} of {row.n}" for row in frame.itertuples()],
            "paper's mean": frame["gain_published"],
        }
    )
    note = (
        "SSIM in hundredths and PSNR in dB, averaged over linear rate and then over all our images, with 95 % "
        "bootstrap intervals. The paper's mean is over its own 14 images."
    )
    return Table("lifting_means", "Gains of each step", frame, note, shown, {"paper's mean": "+.3f"})


def gain_tables(results: Results, shared: dict[str, str]) -> list[Table]:
    gains = _gains(results)
    ours = gains.loc[list(shared.values())].rename_axis("our_image").reset_index()
    ours["image"] = pd.array(list(shared), "str")
    note = (
        f"{len(shared)} of the paper's 14 images. Identities rest on names alone: the paper gives no sizes or sources, "
        "and several pictures and versions go by some of these names."
    )
    tables = [_means(gains)]
    for number, (_, _, _, what) in _TABLES.items():
        name, title = f"lifting_table{number}", f"Table {number}: {what}"
        theirs = published(name)
        compared = ours[["image", "our_image", *theirs.columns[1:]]].merge(
            theirs, on="image", suffixes=("", "_published")
        )
        headings = {"image": "paper's image", "our_image": "ours"}
        for step, column in enumerate(theirs.columns[1:], 1):
            headings |= {column: f"Δ{step}", f"{column}_published": f"Δ{step}, paper"}
        shown = compared[list(headings)].rename(columns=headings)
        formats = dict.fromkeys(shown.columns[2:], "+.3f")
        tables.append(Table(name, f"Our Table {number} alone", ours[theirs.columns], note, on_page=False))
        tables.append(Table(f"{name}_compared", title, compared, note, shown, formats, on_page=bool(shared)))
    every = dict.fromkeys(gains.columns, "+.3f")
    return [*tables, Table("lifting_gains", "Gains on every image", gains.reset_index(), formats=every, folded=True)]


def estimate_table(results: Results) -> list[Table]:
    """No table if no adaptive point is stored."""
    labels = [label.name for label in allocation_labels(results.study).values()]
    points = results.points(label=labels, split=TRAIN).dropna(subset="psnr")
    if points.empty:
        return []
    peaks = points["image"].map({image.name: image.peak for image in results.images()})
    real_db = 20 * np.log10(peaks) - points["psnr"]
    rows = []
    for column, estimate in _ESTIMATES.items():
        misses = 10 * np.log10(points[column].where(points[column] > 0)) - real_db
        for label in labels:
            own = misses[points["label"] == label].dropna()
            rows.append((estimate, label, len(own), own.mean(), own.quantile(0.05), own.quantile(0.95)))
    figures = {"mean_miss_db": "mean miss, dB", "miss_db_p05": "5th percentile", "miss_db_p95": "95th percentile"}
    frame = pd.DataFrame(rows, columns=["estimate", "label", "points", *figures])
    note = (
        "The MSE estimated from the subbands over the real one, in dB. Eq. 1 assumes that the errors of different "
        "bands are uncorrelated. In a closed loop a coded detail makes up for the error of its prediction, so the "
        "estimate runs high, and the more so the coarser the low bands are. It also ignores rounding and clipping."
    )
    shown, formats = frame.rename(columns=figures), dict.fromkeys(figures.values(), "+.2f")
    return [Table("lifting_estimates", "How closely Eq. 1 predicts the MSE", frame, note, shown, formats)]
