"""What a saving costs in time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pipeline.compare.speed import PER_MEGAPIXEL, SPEED_METHOD, on_pareto_front
from pipeline.store.schema import TRAIN
from pipeline.study.model import is_effort, variant_name
from pipeline.tables.summary import stops_short
from pipeline.tables.wording import figure, three_digits
from pipeline.text.phrases import first_few
from workflows.render.content import Part, Plot, Table
from workflows.render.style import INK
from workflows.report.findings import Findings
from workflows.report.plots import add_legend, file_name, looks
from workflows.report.series import Series

_ENCODE = PER_MEGAPIXEL[0]
_HEADINGS = ("encode ms/MP", "its CPU time", "decode ms/MP", "its CPU time ")


def trade_offs(found: Findings, metric: str) -> pd.DataFrame:
    """The timed curves with their BD-rates against one curve of the anchor, which is among them, by rising time."""
    rows = found.summary.assign(short=stops_short(found.results.study, found.summary))
    rows = rows[(rows["split"] == TRAIN) & (rows["metric"] == metric)]
    rows = rows[rows["anchor_variant"] == next(iter(rows["anchor_variant"]), "")]
    anchor = rows[:1].assign(
        label=rows["anchor"], variant=rows["anchor_variant"], bd_rate_percent=0.0, n=rows["of"], short=False
    )
    both = pd.concat([anchor, rows])[["label", "variant", "metric", "bd_rate_percent", "n", "of", "short"]]
    both = both.merge(found.speeds).dropna(subset="bd_rate_percent").sort_values(_ENCODE, ignore_index=True)
    # A mean over other images, or a time at other qualities, beats nothing.
    fair = (both["n"] == both["n"][both["label"] != found.anchor].max()) | (both["n"] == both["of"])
    fair &= (both["n_at_equal_quality"] * 2 > both["n_timed"]) & ~both.pop("short").astype(bool)
    front = on_pareto_front(*(both.loc[fair, name].to_numpy(float) for name in (_ENCODE, "bd_rate_percent")))
    return both.assign(
        comparable=fair, on_pareto_front=pd.Series(front, both.index[fair]).reindex(both.index, fill_value=False)
    )


def _effort_line(found: Findings, one: Series) -> tuple[tuple[str, str], str]:
    """What the curves of one line through a codec's efforts share, and what tells this one from them."""
    label = found.results.study.label(one.label)
    params = {key: value for key, value in {**label.constants, **one.setting}.items() if not isinstance(value, list)}
    efforts = [key for key in params if is_effort(key)] or list(label.axes)[: len(label.axes) == 1]
    others = variant_name({key: params[key] for key in sorted(params) if key not in efforts})
    return (one.family, others if efforts else one.name), variant_name({key: params[key] for key in efforts})


def _plot(found: Findings, series: list[Series], rows: pd.DataFrame) -> Plot:
    metric, plot = rows["metric"].iloc[0], Figure(figsize=(6.6, 4.6), layout="constrained")
    axes, by_curve = plot.subplots(), {(one.label, one.variant): one for one in series}
    colors = dict(zip(by_curve, (color for color, _ in looks(series)), strict=True))
    rows = rows.assign(x=1000 * rows[_ENCODE], y=rows["bd_rate_percent"])
    front = rows[rows["on_pareto_front"]]
    handles = axes.plot(
        front["x"], front["y"], color="#c3cad3", linewidth=5, drawstyle="steps-post", solid_capstyle="round"
    )
    names = ["Pareto front"]
    lines: dict[tuple[str, str], list[tuple[Any, str, Series]]] = {}
    for row in rows.itertuples():
        if one := by_curve.get((row.label, row.variant)):
            key, effort = _effort_line(found, one)
            lines.setdefault(key, []).append((row, effort, one))
    for own in lines.values():
        shades = [colors[one.label, one.variant] for _, _, one in own]
        axes.plot(
            [row.x for row, _, _ in own], [row.y for row, _, _ in own], color=shades[len(own) // 2], linewidth=1.2
        )
        for (row, effort, _), shade in zip(own, shades, strict=True):
            axes.plot(
                row.x, row.y, "o", color=shade, markersize=6, markerfacecolor=shade if row.comparable else "white"
            )
            axes.annotate(
                effort * (len(own) > 1), (row.x, row.y), (4, 5), textcoords="offset points", fontsize=8, color=INK
            )
        first = own[0][2]
        rest = variant_name(
            {
                key: value
                for key, value in first.setting.items()
                if all(one.setting.get(key) == value for _, _, one in own)
            }
        )
        labels = list(dict.fromkeys(one.label for _, _, one in own))
        names.append(
            found.title(first.label, rest) if len(labels) == 1 else first_few(list(map(found.title, labels)), 3)
        )
        handles.append(Line2D([], [], color=shades[len(own) // 2], marker="o", linewidth=1.2 * (len(own) > 1)))
    axes.set(xscale="log", xlabel="Encoding time at equal quality [ms a megapixel]")
    axes.set_ylabel(f"BD-rate against {found.title(found.anchor)} [%]")
    axes.set_title(f"At equal {found.metric_title(metric)}, on {found.set_text(TRAIN)}")
    axes.margins(0.12, 0.08)
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(rows["x"])) < 2 else (1, 3)),
        minor_formatter=NullFormatter(),
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    add_legend(plot, handles, names, loc="outside lower center", ncols=5 if max(map(len, names)) < 16 else 2)
    caption = "What a saving costs in time: lower and further left is better. A line joins a codec's efforts."
    caption += " A hollow point lacks images or the shared qualities, and is kept off the front." * (
        not rows["comparable"].all()
    )
    listed = found.summary[(found.summary["split"] == TRAIN) & (found.summary["metric"] == metric)]
    if absent := len(listed) + 1 - len(rows):
        caption += f" Not drawn: {absent} that have no times, no BD-rate, or another curve of the anchor."
    return Plot(file_name("speed", TRAIN, metric), caption, plot)


def _table(found: Findings, rows: pd.DataFrame) -> Table:
    shown = pd.DataFrame({"curve": list(map(found.title, rows["label"], rows["variant"]))})
    shown["BD-rate %"] = rows["bd_rate_percent"].map(figure)
    for heading, column in zip(_HEADINGS, PER_MEGAPIXEL, strict=True):
        shown[heading] = (1000 * rows[column]).map(three_digits)
    shown["on the front"] = np.where(rows["on_pareto_front"], "yes", "")
    repeats = sorted({found.results.study.label(name).options.repeats for name in rows["label"]})
    note = f"{SPEED_METHOD} Taken on {first_few(list(found.processors), 3, '; ')}"
    note += ", once each; see --repeats." if repeats == [1] else f", as the least of {' or '.join(map(str, repeats))}."
    metric = rows["metric"].iloc[0]
    return Table(file_name("speed_table", TRAIN, metric), f"Wall and CPU time at equal {metric}", rows, note, shown)


def speed_parts(found: Findings, series: list[Series]) -> list[Part]:
    """For the first metric that has a BD-rate. The result table has the speeds for all."""
    for metric in found.metrics if len(found.speeds) else ():
        if len(rows := trade_offs(found, metric)) > 1:
            return [_plot(found, series, rows), _table(found, rows)]
    return []
