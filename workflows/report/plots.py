"""How curves look in every plot, and the figure of the rate difference against quality."""

import re
import warnings
from collections.abc import Sequence
from itertools import count

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from metrics.bjontegaard import rate_at
from pipeline.compare.bd import quality_scale
from pipeline.store.schema import TEST
from pipeline.tables.curves import Matrix
from workflows.render.content import Plot
from workflows.render.style import INK, PALETTE
from workflows.report.findings import Findings
from workflows.report.series import ANCHOR, ESTIMATE, Series, is_main

_SAMPLES = 120
_MOST_LINES = 12
_LONGEST_NAME = 48
_DASHES: tuple[tuple[float, ...], ...] = ((), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5))
Look = tuple[str, tuple[float, ...]]


def looks(series: Sequence[Series]) -> list[Look]:
    """A colour and dashes for each, the same in every plot. Curves that never meet in one may share theirs."""
    anchors = [index for index, one in enumerate(series) if ANCHOR in one.roles.values()]
    others = [index for index in range(len(series)) if index not in anchors]
    slots: dict[int, int] = {}
    for index in sorted(others, key=lambda index: not any(map(is_main, series[index].roles.values()))):
        taken = {slot for other, slot in slots.items() if series[other].roles.keys() & series[index].roles.keys()}
        slots[index] = next(slot for slot in count() if slot not in taken)
    colors = {index: (INK, turn) for turn, index in enumerate(anchors)}
    colors |= {index: (PALETTE[slot % len(PALETTE)], slot // len(PALETTE)) for index, slot in slots.items()}
    return [(color, _DASHES[turn % len(_DASHES)]) for _, (color, turn) in sorted(colors.items())]


def drawn(series: Sequence[Series], metric: str) -> list[Series]:
    """The curves of a plot. Estimates join where there is no other curve of their label."""
    main = [one for one in series if is_main(one.roles.get(metric, ESTIMATE))]
    labels = {one.label for one in main}
    return [*main, *(one for one in series if metric in one.roles and one.label not in labels)][:_MOST_LINES]


def compared_points(found: Findings, series: Series, metric: str) -> tuple[Matrix, Matrix]:
    """Rate, and quality as it is compared: higher is better, and in dB if so asked."""
    rate, quality = series.points(found, metric)
    return rate, quality_scale(found.metrics[metric], found.settings).rising(quality)


def axis_sign(found: Findings, metric: str) -> int:
    """What turns a compared quality back into one for an axis."""
    return 1 if found.metrics[metric].higher_is_better or found.in_decibels(metric) else -1


def rate_difference(found: Findings, series: Series, anchor: Series, metric: str, qualities: Matrix) -> Matrix:
    """The % of rate that `series` needs beyond the anchor's, on each image at each quality. NaN outside either."""
    own, theirs = (
        rate_at(*compared_points(found, one, metric), qualities, method=found.settings.method)
        for one in (series, anchor)
    )
    with np.errstate(all="ignore"):
        return 100 * (own / theirs - 1)


def _panel(lines: int) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.2, 3.0 + 0.2 * lines), layout="constrained")
    return figure, figure.subplots()


def _legend(figure: Figure, lines: list[tuple[Line2D, Series]]) -> None:
    names = [one.name if len(one.name) <= _LONGEST_NAME else one.name[: _LONGEST_NAME - 1] + "…" for _, one in lines]
    legend = figure.legend([line for line, _ in lines], ["name"] * len(lines), loc="outside lower left")
    # Set afterwards, since a legend leaves out names that start with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def file_name(stem: str, split: str, metric: str) -> str:
    return stem + "_test" * (split == TEST) + "_" + re.sub(r"\W", "_", metric)


def difference_plot(found: Findings, series: Sequence[Series], metric: str) -> Plot | None:
    """The mean over images, where at least half of those that can be compared reach the quality."""
    pairs = [(one, anchor) for one in drawn(series, metric) if (anchor := one.anchor(found))]
    figure, axes = _panel(len(pairs))
    lines = []
    for one, anchor in pairs:
        reached = compared_points(found, anchor, metric)[1]
        if not np.isfinite(reached).any():
            continue
        # Quantiles keep the samples dense where scores crowd together.
        qualities = np.quantile(reached[np.isfinite(reached)], np.linspace(0, 1, _SAMPLES))
        differences = rate_difference(found, one, anchor, metric, qualities)
        known = np.isfinite(differences)
        counts, images = known.sum(axis=0), known.any(axis=1).sum()
        if not images:
            continue
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            mean = np.nanmean(np.where(known, differences, np.nan), axis=0)
        color, dashes = looks(series)[series.index(one)]
        x = axis_sign(found, metric) * qualities
        axes.plot(x, np.where(2 * counts >= images, mean, np.nan), color=color, dashes=dashes, alpha=0.35)
        lines.append((axes.plot(x, np.where(counts == images, mean, np.nan), color=color, dashes=dashes)[0], one))
    if not lines:
        return None
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set(xlabel=found.axis_title(metric), ylabel="Rate difference [%]")
    _legend(figure, lines)
    split = series[0].split
    caption = f"At equal {metric}, against {found.title(found.anchor)}, on {found.images_text(split)}."
    return Plot(file_name("rate_difference", split, metric), caption, figure)
