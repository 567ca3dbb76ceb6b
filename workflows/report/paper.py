"""What a paper prints: the set's mean curves at a column's width, and a table of methods by metrics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from metrics.bjontegaard import QualityScale, quality_at
from pipeline.compare.bd import ESTIMATED_RATE
from pipeline.compare.means import AT_EQUAL_RATES, means_of
from pipeline.store.schema import TRAIN
from pipeline.tables.curves import Matrix
from pipeline.tables.wording import figure
from pipeline.text.phrases import first_few
from workflows.render.content import Notice, Plot, Table
from workflows.render.style import INK
from workflows.report.findings import Findings
from workflows.report.plots import LONGEST_NAME, Look, add_legend, drawn, file_name, left_out, looks
from workflows.report.series import Series

COLUMN_INCHES = 3.5
"""IEEE's. CVPR's 3.25 scales it by too little to matter."""
_FONT_POINTS = 8
_MARKERS = "osD^vP"
_MOST_MARKERS = 16
_PUBLISHED_LOOKS: list[Look] = [
    ("#5b6675", (4, 2)),
    ("#8c6d31", (1, 1.5)),
    ("#7b4173", (5, 1.5, 1, 1.5)),
    ("#8a94a1", (2, 1)),
]


@dataclass(frozen=True)
class _Line:
    name: str
    look: Look
    rate: Matrix
    score: Matrix
    is_published: bool
    remark: str | None
    """Why it has no points, or what to know of them."""


def _lines(found: Findings, series: Sequence[Series], metric: str) -> list[_Line]:
    results, split, lines = found.results, series[0].split, []
    named = [(one.label, one.variant, looks(series)[series.index(one)]) for one in drawn(series, metric)]
    for index, curve in enumerate(results.study.curves if split == TRAIN else ()):
        color, dashes = _PUBLISHED_LOOKS[index % len(_PUBLISHED_LOOKS)]
        named += [(curve.name, "", (INK if curve.name == found.means_anchor else color, dashes))] * (
            metric in curve.points
        )
    for name, variant, look in named:
        means = means_of(results, name, split, found.metrics[metric], [variant])
        is_published = any(curve.name == name for curve in results.study.curves)
        remark = means.reasons.get(variant) or means.warnings.get(variant)
        lines.append(_Line(found.title(name, variant), look, *means.of(variant), is_published, remark))
    return lines


def _caption(found: Findings, split: str, lines: list[_Line]) -> str:
    caption = f"Mean curves on {found.set_text(split)}: the mean rate and score at each setting."
    for remark in dict.fromkeys(line.remark for line in lines if line.remark):
        names = first_few([line.name for line in lines if line.remark == remark])
        caption += f" Averaged at equal rates instead: {names}." if remark == AT_EQUAL_RATES else f" {names}: {remark}."
    return caption


def mean_plot(found: Findings, series: Sequence[Series], metric: str) -> Plot | Notice | None:
    """Joined by the model that BD uses. Scores that crowd toward 1 are averaged raw, and drawn in dB."""
    info, split, lines = found.metrics[metric], series[0].split, _lines(found, series, metric)
    shown, scale = [line for line in lines if len(line.rate)], QualityScale(info.higher_is_better, info.decibel_form)
    if not any(not line.is_published for line in shown):
        reasons = [line.remark for line in lines if line.remark and not len(line.rate)]
        return Notice(f"There is no figure of {metric}: {reasons[0]}.") if reasons else None
    names, partial = [line.name for line in shown], left_out(found, series, metric)
    columns = 2 if max(map(len, names)) <= LONGEST_NAME // 2 else 1
    plot = Figure(figsize=(COLUMN_INCHES, 2.8 + 0.15 * -(-len(shown) // columns)), layout="constrained")
    axes, handles, sign = plot.subplots(), [], 1 if info.higher_is_better or info.decibel_form else -1
    # Published curves often run far beyond the rates of interest.
    top = 1.15 * max(line.rate[-1] for line in shown if not line.is_published)
    top = min(max(top, *(line.rate[:2].max() for line in shown)), 1.03 * max(line.rate[-1] for line in shown))
    for index, line in enumerate(shown):
        color, dashes = line.look
        quality, seen = scale.rising(line.score), line.rate <= top
        between = np.geomspace(line.rate[0], min(line.rate[-1], top), 120).clip(line.rate[0], line.rate[-1])
        model = quality_at(line.rate[None], quality[None], between, method=found.settings.method)[0]
        is_marked = seen.sum() <= _MOST_MARKERS and line.remark != AT_EQUAL_RATES
        marker = {"marker": _MARKERS[index % len(_MARKERS)] if is_marked else "", "markersize": 2.5, "color": color}
        axes.plot(between, sign * model, color=color, dashes=dashes, linewidth=1)
        axes.plot(line.rate[seen], sign * quality[seen], linestyle="none", **marker)  # type: ignore[arg-type]
        handles.append(Line2D([], [], dashes=dashes, linewidth=1, **marker))  # type: ignore[arg-type]
    axes.set_xlim(0, top)
    axes.set_xlabel("Rate [bpp]", fontsize=_FONT_POINTS + 1)
    axes.set_ylabel(found.axis_title(metric, "dB" if info.decibel_form else None), fontsize=_FONT_POINTS + 1)
    axes.set_title(f"Mean over {found.set_text(split)}", fontsize=_FONT_POINTS + 1)
    axes.tick_params(labelsize=_FONT_POINTS)
    options = {"loc": "outside lower center", "ncols": columns, "columnspacing": 3, "fontsize": _FONT_POINTS}
    add_legend(plot, handles, names, title=partial, **options)
    caption = _caption(found, split, lines) + f" It has {partial}." * bool(partial)
    return Plot(file_name("rd", split, metric), caption, plot)


def _by_metric(found: Findings, name: str, title: str, note: str, rows: pd.DataFrame) -> Table:
    """The anchor has a row, since it may be the best."""
    rows = rows[rows["metric"].map(lambda metric: found.metrics[metric].has_bd).astype(bool)]
    anchors = rows.assign(label=rows["anchor"], variant=rows["anchor_variant"], bd_rate_percent=0.0)
    keys = ["label", "variant", "metric"]
    both = pd.concat([anchors, rows]).drop_duplicates(keys, keep="last")
    curves = pd.MultiIndex.from_frame(both[keys[:2]].drop_duplicates())
    values = both.set_index(keys)["bd_rate_percent"].unstack().reindex(index=curves, columns=rows["metric"].unique())
    values = values.iloc[np.argsort(-values.iloc[:, 0].to_numpy(), kind="stable")]
    is_anchor = values.index.isin(list(zip(rows["anchor"], rows["anchor_variant"], strict=True)))
    shown = pd.DataFrame({"Method": [found.title(*curve) for curve in values.index]})
    for metric, column in values.items():
        texts = [figure(value) for value in column]
        shown[found.metric_title(metric)] = np.where(is_anchor & (column == 0), "0", texts)
    rounded = values.round(2).to_numpy()
    best = {(int(i), int(j) + 1) for i, j in np.argwhere(rounded == np.fmin.reduce(rounded, axis=0))}
    frame = values.reset_index().rename_axis(columns=None)
    return Table(name, title, frame, f"Lower is better, and the best is in bold. {note}", shown, best=best)


def paper_tables(found: Findings) -> list[Table]:
    """One for each method, since the two are never mixed."""
    tables, images = [], found.set_text(TRAIN)
    if found.means["bd_rate_percent"].notna().any():
        title = f"BD-rate in % of mean curves against {found.title(found.means_anchor)} on {images}"
        note = found.conventions(of_means=True)
        remarks = found.means["warning"].dropna().str.split("; ").explode().unique()
        note += "".join(f" Note that {remark}." for remark in remarks[:3] if remark != ESTIMATED_RATE)
        tables.append(_by_metric(found, "paper_table_of_means", title, note, found.means))
    if len(rows := found.summary[found.summary["split"] == TRAIN]) and rows["n"].any():
        title = f"Mean BD-rate in % against {found.title(found.anchor)} on {images}"
        note = found.conventions() + " A mean that lacks an image is left out." * bool((rows["n"] < rows["of"]).any())
        whole = rows.assign(bd_rate_percent=rows["bd_rate_percent"].where(rows["n"] == rows["of"]))
        tables.append(_by_metric(found, "paper_table", title, note, whole))
    return tables
