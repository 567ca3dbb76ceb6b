"""Which setting of a hull wins where."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from metrics.bjontegaard import QualityScale, quality_at
from pipeline.store.schema import TRAIN
from pipeline.study.model import variant_name
from workflows.render.content import Part, Plot, Section, Table
from workflows.render.style import PALETTE
from workflows.report.findings import Findings
from workflows.report.plots import add_legend, file_name
from workflows.report.series import Series

_RATES = 60
_MOST_PLOTS = 6


def _members(found: Findings, one: Series, metric: str) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Their names, and their rates and scores by image, member and point."""
    label = found.results.study.label(one.label)
    curves = found.results.member_curves(label.name)
    rows = curves.rows(list(map(variant_name, label.members(one.setting))))
    return list(map(variant_name, label.members({}))), curves.rate[rows], curves.quality[metric][rows]


def _rows(found: Findings, one: Series, metric: str) -> list[tuple[object, ...]]:
    names, rate, score = _members(found, one, metric)
    hull_rate, hull_score = (own[:, None, None] for own in one.points(found, metric))
    won = ((rate[..., None] == hull_rate) & (score[..., None] == hull_score)).any(axis=3)
    rows = []
    for index, name in enumerate(names):
        images = won[:, index].any(axis=1)
        values = [np.where(won[:, index], own[:, index], np.nan)[images] for own in (rate, score)]
        ends = [
            np.median(end(own, axis=1)) if images.any() else np.nan for own in values for end in (np.nanmin, np.nanmax)
        ]
        rows.append((one.label, one.variant, metric, name, int(won[:, index].sum()), int(images.sum()), *ends))
    return rows


def _plot(found: Findings, one: Series, metric: str, number: int) -> Plot | None:
    names, rate, score = _members(found, one, metric)
    if not np.isfinite(score).any():
        return None
    low, high = np.quantile(rate[np.isfinite(score) & (rate > 0)], [0.02, 0.98])
    rates, points = np.geomspace(low, high, _RATES), rate.shape[2]
    rising = QualityScale(found.metrics[metric].higher_is_better).rising(score)
    read = quality_at(rate.reshape(-1, points), rising.reshape(-1, points), rates).reshape(*rate.shape[:2], -1)
    best = np.where(np.isnan(read).all(axis=1), -1, np.nan_to_num(read, nan=-np.inf).argmax(axis=1))
    shares = [100 * (best == index).mean(axis=0) for index in range(len(names))]
    winners = [index for index, share in enumerate(shares) if share.any()]
    if not winners:
        return None
    plot = Figure(figsize=(4.2, 2.6 + 0.2 * len(winners)), layout="constrained")
    axes, colors = (
        plot.subplots(),
        [PALETTE[(index if len(names) <= len(PALETTE) else turn) % len(PALETTE)] for turn, index in enumerate(winners)],
    )
    handles = axes.stackplot(rates, [shares[index] for index in winners], colors=colors, step="mid")
    axes.set(xscale="log", xlabel="Rate [bpp]", ylabel="Images [%]", ylim=(0, 100), title=f"{one.name}, by {metric}")
    axes.margins(x=0)
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    add_legend(plot, handles, [names[index] for index in winners], loc="outside lower left")
    caption = "On how many images each setting is the best at a rate. It is blank where no curve reaches."
    return Plot(file_name(f"hull_{number}", TRAIN, metric), caption, plot)


def hull_section(found: Findings, series: list[Series]) -> Section:
    pairs = [(one, metric) for one in series if found.results.study.label(one.label).pooled for metric in one.roles]
    columns = [
        "label",
        "variant",
        "metric",
        "setting",
        "points",
        "images",
        "bpp_low",
        "bpp_high",
        "score_low",
        "score_high",
    ]
    rows = pd.DataFrame([row for pair in pairs for row in _rows(found, *pair)], columns=columns)
    plots = [_plot(found, one, metric, series.index(one) + 1) for one, metric in pairs[:_MOST_PLOTS]]
    note = (
        "The points that each setting has on the hulls, and from where to where they lie, as medians over its images."
    )
    note += f" The figures are of the first {_MOST_PLOTS} of {len(pairs)} hulls." * (len(pairs) > _MOST_PLOTS)
    shown = rows if rows["variant"].any() else rows.drop(columns="variant")
    table = Table("hull_winners", "Which setting wins where", rows, note, shown, dict.fromkeys(columns[6:], ".4g"))
    parts: list[Part] = [*filter(None, plots), table]
    return Section("Hulls", parts if pairs else [])
