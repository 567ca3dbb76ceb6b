"""Tuning in the report."""

from itertools import groupby

import pandas as pd

from pipeline.store.schema import TEST, TRAIN
from pipeline.study.model import variant_name
from pipeline.tables.results import Results
from pipeline.text.phrases import curve_name
from workflows.render.content import Plot, Section, Table, with_interval
from workflows.tuning.gains import ESTIMATE, OPTIMUM, OWN_OPTIMUM, gains_summary
from workflows.tuning.optima import axis_column, find_optima
from workflows.tuning.space import baselines, spaces

_MOST_LANDSCAPES = 6
_GAINS_NOTE = (
    "Means over images with 95 % bootstrap intervals. The area saving is 1 − the ratio of the areas under rate against "
    "quality, so positive is better; it is not the BD-rate, where negative is better."
)


def counted(frame: pd.DataFrame) -> pd.Series:
    """`84 of 116`, from the columns `n` and `of`."""
    counts = frame["n"].astype(str) + " of " + frame["of"].astype(str)
    partial = frame.get("n_partial", pd.Series(0, frame.index))
    return counts.where(partial == 0, counts + ", " + partial.astype(str) + " on part of the range")


def _keys(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that tell rows apart."""
    keys = frame[["label", "mode", "metric", "range"]]
    return keys.loc[:, [keys[name].nunique() > 1 or name in ("label", "metric") for name in keys]]


def estimates_table(results: Results, estimates: pd.DataFrame) -> Table:
    shown = _keys(estimates).copy()
    for axis in dict.fromkeys(axis for space in spaces(results.study) for axis in space.tuned):
        column = axis_column(axis)
        if column in estimates:
            numeric = f"{column}_low" in estimates and pd.api.types.is_numeric_dtype(estimates[column])
            shown[column] = with_interval(estimates, column, ".3f") if numeric else estimates[column]
    note = "The mean of the images' own optima, with its 95 % bootstrap interval."
    return Table("estimates", "Estimated parameters", estimates, note, shown.assign(images=counted(estimates)))


def gains_tables(gains: pd.DataFrame) -> list[Table]:
    summary = gains_summary(gains)
    own = summary["against"] == OWN_OPTIMUM
    test, optimum = summary["split"] == TEST, summary["choice"] == OPTIMUM
    tables = []
    for name, title, wanted in (
        ("gains_optima", "Gains of each image's own optimum", (summary["split"] == TRAIN) & optimum),
        ("gains_held_out", "Gains of the estimate on the test images", test & (summary["choice"] == ESTIMATE) & ~own),
        ("gains_test_optima", "Gains of each test image's own optimum", test & optimum),
        ("estimate_loss", "The estimate against each test image's own optimum (a negative saving is its loss)", own),
    ):
        if len(rows := summary[wanted]):
            # The baseline's curve is named where it is not simply the same mode's.
            variants = rows["against_variant"].where(rows["against_variant"] != rows["mode"], "")
            shown = _keys(rows).assign(against=list(map(curve_name, rows["against"], variants)))
            shown["area saving %"] = with_interval(rows, "area_saving_percent", ".2f")
            shown["BD-rate %"] = with_interval(rows, "bd_rate_percent", "+.2f")
            shown["quality gain"] = with_interval(rows, "area_quality_gain", "+.4f")
            tables.append(Table(name, title, rows, _GAINS_NOTE, shown.assign(images=counted(rows))))
    return tables


def _landscapes(results: Results) -> list[Plot]:
    from workflows.tuning.landscape import landscape_figure  # A summary in the terminal needs no Matplotlib.

    study = results.study
    plots: list[Plot] = []
    for space in spaces(study):
        found = find_optima(study, space, results.curves)
        for mode, group in groupby(found, key=lambda optima: variant_name(optima.mode)):
            if len(plots) == _MOST_LANDSCAPES:
                return plots
            caption = (
                f"{space.label.name}{f' ({mode})' if mode else ''}: mean area saving in % against "
                f"{baselines(study)[0].name}. A setting is blank if on some image it was not run or misses the range."
            )
            if len(space.tuned) > 1:
                caption += " Dots are the images' optima, and the cross is the estimate."
            if len(space.tuned) > 2:
                caption += " Axes that are not drawn are at their best."
            plots.append(Plot(f"landscape_{len(plots) + 1}", caption, landscape_figure(results, list(group))))
    return plots


def tuning_answer(results: Results) -> list[Table]:
    """For a study that asks for them: the best parameters, and what they gain, on held-out images if there are any."""
    estimates, gains = results.table("estimates"), results.table("gains")
    if not results.study.asks_for_tuning or estimates is None or gains is None or estimates.empty:
        return []
    tables = {table.name: table for table in gains_tables(gains)}
    gain = tables.get("gains_held_out") or tables.get("gains_optima")
    return [estimates_table(results, estimates), *filter(None, [gain])]


def tuning_sections(results: Results) -> list[Section]:
    estimates, optima, gains = (results.table(name) for name in ("estimates", "optima", "gains"))
    if estimates is None or optima is None or gains is None or estimates.empty:
        return []
    ranges = ", ".join(f"{name}: {low:g} to {high:g} bpp" for name, (low, high) in results.study.tuning.ranges.items())
    method = (
        "An image's optimum is the setting with the largest area under quality against rate, among those whose curve "
        f"covers the rate range ({ranges})."
        if ranges
        else f"An image's optimum is the setting with the lowest BD-rate against {baselines(results.study)[0].name}, "
        "over the qualities that all rivals cover. A curve that stops far short of the others is no rival."
    )
    leading = {table.name for table in tuning_answer(results)}
    tables = [estimates_table(results, estimates), *gains_tables(gains)]
    parts: list[str | Table | Plot] = [method, *(table for table in tables if table.name not in leading)]
    parts += [*_landscapes(results), Table("optima", "Each image's optimum", optima, on_page=False)]
    return [Section("Tuning", parts)]
