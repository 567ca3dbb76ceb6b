"""How curves look in every plot, and the figure of the rate difference against quality."""

import colorsys
import re
import warnings
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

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
_MOST_SHADES = 4
LONGEST_NAME = 44
_DASHES: tuple[tuple[float, ...], ...] = ((), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5))
Look = tuple[str, tuple[float, ...]]


def _shade(color: str, turn: int, count: int) -> str:
    """From lighter than the colour to darker."""
    if count == 1:
        return color
    hue, _, saturation = colorsys.rgb_to_hls(*to_rgb(color))
    spread = min(0.18 * (count - 1), 0.44)
    return to_hex(colorsys.hls_to_rgb(hue, 0.45 + spread * (0.5 - turn / (count - 1)), min(saturation, 0.7)))


def looks(series: Sequence[Series]) -> list[Look]:
    """A colour for each codec and a shade of it for each of its curves, the same in every plot."""
    families: dict[str | None, list[int]] = {}
    for index, one in enumerate(series):
        families.setdefault(None if ANCHOR in one.roles.values() else one.family, []).append(index)
    found = {index: (INK, _DASHES[turn % len(_DASHES)]) for turn, index in enumerate(families.pop(None, []))}
    for slot, members in enumerate(families.values()):
        # Curves that never meet in one plot may share a shade.
        turns: dict[int, int] = {}
        for index in members:
            taken = {turn for other, turn in turns.items() if series[other].roles.keys() & series[index].roles.keys()}
            turns[index] = next(turn for turn in count() if turn not in taken)
        shades = min(max(turns.values()) + 1, _MOST_SHADES)
        for index, turn in turns.items():
            dashes = _DASHES[(slot // len(PALETTE) + turn // shades) % len(_DASHES)]
            found[index] = _shade(PALETTE[slot % len(PALETTE)], turn % shades, shades), dashes
    return [found[index] for index in range(len(series))]


def _worth_drawing(series: Sequence[Series], metric: str) -> list[Series]:
    """Estimates join where there is no other curve of their label."""
    main = [one for one in series if is_main(one.roles.get(metric, ESTIMATE))]
    labels = {one.label for one in main}
    return [*main, *(one for one in series if metric in one.roles and one.label not in labels)]


def drawn(series: Sequence[Series], metric: str) -> list[Series]:
    return _worth_drawing(series, metric)[:_MOST_LINES]


def left_out(found: Findings, series: Sequence[Series], metric: str) -> str:
    """A phrase for a figure that does not have all of the study's curves."""
    worth = _worth_drawing(series, metric)
    stored = sum(len(found.results.curves(one.name, series[0].split).variants) for one in found.results.study.labels)
    if stored > len(worth):
        return f"{len(worth[:_MOST_LINES])} of {stored:,} curves, with a large grid's best"
    return f"the first {_MOST_LINES} of {len(worth)} curves" * (len(worth) > _MOST_LINES)


def add_legend(
    figure: Figure, handles: Sequence[Artist], names: Sequence[str], *, title: str = "", **options: Any
) -> None:
    short = [name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…" for name in names]
    legend = figure.legend(handles, ["name"] * len(short), title=title or None, title_fontsize="small", **options)
    # Set afterwards, since a legend leaves out names that start with an underscore.
    for text, name in zip(legend.get_texts(), short, strict=True):
        text.set_text(name)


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
    partial = left_out(found, series, metric)
    add_legend(
        figure, [line for line, _ in lines], [one.name for _, one in lines], title=partial, loc="outside lower left"
    )
    split = series[0].split
    caption = f"At equal {metric}, against {found.title(found.anchor)}, on {found.images_text(split)}."
    return Plot(file_name("rate_difference", split, metric), caption + f" It has {partial}." * bool(partial), figure)
