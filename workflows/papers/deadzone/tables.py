"""Tables 2, 3, 5 and 6, each in the paper's own columns and again beside the published figures."""

from collections.abc import Iterator

import pandas as pd

from pipeline.store.schema import TEST, TRAIN
from pipeline.tables.results import Results
from workflows.papers import published
from workflows.render.content import Table, with_interval
from workflows.tuning.gains import ESTIMATE, OPTIMUM, gains_summary
from workflows.tuning.sections import counted
from workflows.tuning.space import spaces

BASELINES = ("usq", "usdzq")
_KEYS = ["metric", "mode", "range"]
_PAPER_IMAGES = {TRAIN: 23, TEST: 116}
_SAVINGS = [f"saving_vs_{name}_percent" for name in BASELINES]
_GAINS = [f"gain_vs_{name}" for name in BASELINES]
_HEADINGS = {
    "xi": "ξ",
    "delta": "δ",
    **{column: f"% saved vs {name.upper()}" for column, name in zip(_SAVINGS, BASELINES, strict=True)},
    **{column: f"gain vs {name.upper()}" for column, name in zip(_GAINS, BASELINES, strict=True)},
}


def in_paper_terms(results: Results, frame: pd.DataFrame) -> pd.DataFrame:
    """With the paper's names for metrics and modes, and with ξ and δ even where the study leaves one at its default."""
    label = spaces(results.study)[0].label
    given = label.constants
    csf = frame["mode"].str.removeprefix("csf=").replace("", str(given.get("csf", "none")))
    metric = frame["metric"]
    if "ms_ssim" not in {one.name for one in results.study.metrics}:
        metric = metric.replace("ms_ssim_vqmt", "ms_ssim")
    mode = csf.map(lambda name: {"none": "nocsf", "2017": "csf"}.get(name, f"csf{name}"))
    absent = {axis: given.get(axis) for axis in ("xi", "delta") if axis not in frame}
    return frame.assign(metric=metric, mode=mode, **absent)


def _beside(ours: pd.DataFrame, name: str, keys: list[str]) -> pd.DataFrame:
    theirs = published(name)
    theirs = theirs.rename(columns={column: f"{column}_published" for column in theirs if column not in keys})
    return ours.merge(theirs, on=keys, how="left")


def _images_note(results: Results, split: str) -> str:
    ours = results.run.coverage.get(split) or f"{len(results.images(split))} images of your own"
    return f"Ours: {ours}. The paper: {_PAPER_IMAGES[split]} images."


def _pair(name: str, title: str, compared: pd.DataFrame, formats: dict[str, str], note: str) -> Iterator[Table]:
    keys = [column for column in ("image", *_KEYS) if column in compared]
    yield Table(name, title, compared[list(published(name).columns)], note, on_page=False)
    shown = compared[keys].copy()
    for column, pattern in formats.items():
        heading = _HEADINGS[column]
        shown[heading] = with_interval(compared, column, pattern) if f"{column}_low" in compared else compared[column]
        shown[f"{heading}, paper"] = compared[f"{column}_published"]
    if "n" in compared:
        shown["images"] = counted(compared)
    else:
        shown = shown.dropna(subset=[f"{_HEADINGS['xi']}, paper"])
    yield Table(f"{name}_compared", title, compared, note, shown, on_page=len(shown) > 0)


def _savings(results: Results, summary: pd.DataFrame, split: str, choice: str) -> pd.DataFrame:
    rows = in_paper_terms(results, summary[(summary["split"] == split) & (summary["choice"] == choice)])
    sides = []
    for name, saving, gain in zip(BASELINES, _SAVINGS, _GAINS, strict=True):
        stems = {
            "area_saving_percent": saving,
            "area_quality_gain": gain,
            "bd_rate_percent": f"bd_rate_vs_{name}_percent",
        }
        names = {stem + end: new + end for stem, new in stems.items() for end in ("", "_low", "_high")}
        side = rows[rows["against"] == name].set_index(_KEYS)
        sides.append(
            side[[*names, "n", "n_partial"]].rename(
                columns=names | {"n": f"n_{name}", "n_partial": f"n_partial_{name}"}
            )
        )
    table = pd.concat(sides, axis=1).reset_index()
    table["n_partial"] = pd.concat([table.pop(f"n_partial_{name}") for name in BASELINES], axis=1).max(axis=1)
    return table.assign(n=table[[f"n_{name}" for name in BASELINES]].min(axis=1), of=len(results.images(split)))


def _agreement(compared: dict[str, pd.DataFrame]) -> Table:
    rows = []
    for table, what, columns in (
        ("Table 3", "ξ", ["xi"]),
        ("Table 3", "δ", ["delta"]),
        ("Table 5", "savings, in points", _SAVINGS),
        ("Table 6", "savings, in points", _SAVINGS),
    ):
        if table in compared:
            frame = compared[table].set_index(_KEYS)
            gaps = pd.concat([(frame[column] - frame[f"{column}_published"]).abs() for column in columns]).dropna()
            if len(gaps):
                rows.append((table, what, len(gaps), gaps.mean(), gaps.max(), ", ".join(gaps.idxmax())))
    frame = pd.DataFrame(
        rows, columns=["table", "figure", "cells", "mean_difference", "largest_difference", "largest_at"]
    )
    note = (
        "Absolute differences between our cells and the published ones. In the paper, Table 5's row for MS-SSIM with "
        "CSF in range M is out of line with its neighbours and with Table 6; it is counted all the same."
    )
    formats = {"mean_difference": ".3f", "largest_difference": ".3f"}
    return Table("deadzone_agreement", "Agreement with the paper", frame, note, formats=formats)


def paper_tables(results: Results) -> list[Table]:
    optima, estimates, gains = (results.table(name) for name in ("optima", "estimates", "gains"))
    if optima is None or estimates is None or gains is None:
        return []
    summary = gains_summary(gains)
    pairs = in_paper_terms(results, optima[optima["split"] == TRAIN])[["image", *_KEYS, "xi", "delta"]]
    means = in_paper_terms(results, estimates).filter(regex="^(metric|mode|range|n|of|(xi|delta)(_low|_high)?)$")
    compared = {
        "Table 3": _beside(means, "deadzone_table3", _KEYS),
        "Table 5": _beside(_savings(results, summary, TRAIN, OPTIMUM), "deadzone_table5", _KEYS),
    }
    savings = dict.fromkeys(_SAVINGS, ".2f") | dict.fromkeys(_GAINS, ".4f")
    parameters, training = {"xi": ".3f", "delta": ".3f"}, _images_note(results, TRAIN)
    tables = [
        *_pair("deadzone_table3", "Table 3: the mean optimum", compared["Table 3"], parameters, training),
        *_pair("deadzone_table5", "Table 5: gains of each image's optimum", compared["Table 5"], savings, training),
    ]
    if results.images(TEST):
        compared["Table 6"] = _beside(_savings(results, summary, TEST, ESTIMATE), "deadzone_table6", _KEYS)
        title = "Table 6: gains of our Table 3 on the test images"
        tables += _pair("deadzone_table6", title, compared["Table 6"], savings, _images_note(results, TEST))
    table2 = _beside(pairs, "deadzone_table2", ["image", *_KEYS])
    note = f"{training} It prints only range L without CSF; the CSV file has every mode and range."
    tables += _pair("deadzone_table2", "Table 2: each image's optimum", table2, parameters, note)
    return [_agreement(compared), *tables]
