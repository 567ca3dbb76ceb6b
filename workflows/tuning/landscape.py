"""Maps of what each setting of a grid saves."""

import warnings
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.compare.bd import compare_rows
from pipeline.study.model import value_text
from pipeline.tables.curves import Matrix
from pipeline.tables.results import Results
from workflows.tuning.gains import range_settings
from workflows.tuning.optima import Optima
from workflows.tuning.space import Space, baselines, variant_names

# The colours span this many points of saving below the best, since the far corners would flatten everything else.
_COLOR_SPAN = 10
_SYMBOLS = {"xi": "ξ", "delta": "δ"}


def mean_savings(results: Results, optima: Optima) -> Matrix:
    """Mean area saving against the first baseline, in the shape of the grid.

    NaN for a setting that misses the range on any image that has an optimum, so that all means are over the same ones.
    """
    space, ranking = optima.space, optima.ranking
    baseline, grid = baselines(results.study)[0], space.grid(optima.mode)
    images = ranking.best() >= 0
    whole = np.flatnonzero(np.isfinite(ranking.score[images]).all(axis=0))
    means = np.full(len(grid), np.nan)
    if images.any() and len(whole):
        settings = [grid[index] for index in whole]
        test, anchor = results.curves(space.label.name), results.curves(baseline.name)
        rows = test.rows(variant_names(settings))[images]
        theirs = variant_names([space.baseline_setting(optima.mode, baseline)] * len(settings))
        anchor_rows = anchor.rows(theirs)[images]
        bd = range_settings(results.study, ranking.range)
        savings = compare_rows(anchor, anchor_rows.ravel(), test, rows.ravel(), ranking.metric, bd)
        means[whole] = savings["area_saving_percent"].reshape(rows.shape).mean(axis=0)
    return means.reshape(space.shape)


def _places(space: Space, axis: str, values: list[Any]) -> Matrix:
    if space.is_numeric(axis):
        return np.array(values, float)
    return np.array([space.label.axes[axis].index(value) for value in values], float)


def _draw(panel: Axes, optima: Optima, savings: Matrix) -> None:
    space = optima.space
    shown = sorted(range(len(space.tuned)), key=lambda index: -space.shape[index])[:2]
    axes = [space.tuned[index] for index in shown]
    savings = np.moveaxis(savings, shown, range(len(shown)))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Whole slices may be empty.
        savings = np.nanmax(savings, axis=tuple(range(len(shown), savings.ndim)))
    places = [_places(space, axis, space.label.axes[axis]) for axis in axes]
    orders = [np.argsort(place) for place in places]
    savings = savings[np.ix_(*orders)]
    places = [place[order] for place, order in zip(places, orders, strict=True)]
    for axis, ruler in zip(axes, (panel.xaxis, panel.yaxis), strict=False):
        ruler.set_label_text(_SYMBOLS.get(axis, axis), parse_math=False)
        if not space.is_numeric(axis):
            values = space.label.axes[axis]
            ruler.set_ticks(range(len(values)), list(map(value_text, values)), parse_math=False)
    panel.set_title(f"{optima.ranking.metric.name}, {optima.ranking.range}", parse_math=False, fontsize="medium")
    if len(axes) == 1:
        panel.plot(places[0], savings, marker=".")
        panel.set_ylabel("rate saved, %")
        return
    if np.isfinite(savings).any():
        top, bottom = np.nanmax(savings), np.nanmin(savings)
        mesh = panel.pcolormesh(
            *places, savings.T, shading="nearest", vmin=max(bottom, top - _COLOR_SPAN), vmax=top, rasterized=True
        )
        panel.figure.colorbar(mesh, ax=panel, extend="min" if bottom < top - _COLOR_SPAN else "neither")
    panel.grid(visible=False)
    x, y = (_places(space, axis, optima.values(axis)) for axis in axes)
    panel.scatter(x, y, s=9, c="white", edgecolors="black", linewidths=0.4)
    if estimate := optima.estimate():
        x, y = (_places(space, axis, [estimate[axis]]) for axis in axes)
        panel.scatter(x, y, s=70, c="#d55e00", marker="+")


def landscape_figure(results: Results, found: list[Optima]) -> Figure:
    """A panel for each metric and range of one label and mode."""
    rows = [list(row) for _, row in groupby(found, key=lambda optima: optima.ranking.metric.name)]
    if len(rows[0]) == 1:
        rows = [found]
    figure = Figure(figsize=(min(3.4 * len(rows[0]) + 0.6, 13), 2.6 * len(rows) + 0.2), layout="constrained")
    for row, panels in zip(rows, figure.subplots(len(rows), len(rows[0]), squeeze=False), strict=True):
        for optima, panel in zip(row, panels, strict=True):
            _draw(panel, optima, mean_savings(results, optima))
    return figure
