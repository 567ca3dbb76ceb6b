"""The layered areas of Figures 3 and 4."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metrics.bjontegaard import compare_curves, quality_at, rate_at
from pipeline.study.model import variant_name
from pipeline.tables.curves import Matrix
from pipeline.tables.results import Results
from workflows.papers.deadzone.tables import BASELINES
from workflows.render.content import Plot
from workflows.tuning.optima import Optima, find_optima
from workflows.tuning.space import spaces

_COLORS = {"USQ": "#d55e00", "USDZQ": "#e69f00", "optimum": "#56b4e9"}
_SAMPLES = 200


@dataclass(frozen=True)
class _Case:
    """Three curves of one image, in the order USQ, USDZQ, optimum."""

    title: str
    metric: str
    low: float
    high: float
    curves: list[tuple[Matrix, Matrix]]

    def savings_text(self) -> str:
        deltas = [
            compare_curves(*other, *self.curves[2], rate_range=(self.low, self.high)) for other in self.curves[:2]
        ]
        usq, usdzq = ("n/a" if d.area_saving_percent is None else f"{d.area_saving_percent:.2f} %" for d in deltas)
        return f"The optimum saves {usq} against USQ and {usdzq} against USDZQ."


def _case(results: Results, found: list[Optima], image: str, metric: str, range_name: str) -> _Case | None:
    """The paper's own example if the study has it, else the nearest."""
    candidates = [
        (optima, index)
        for optima in found
        for index, setting in enumerate(optima.settings)
        if setting is not None and optima.ranking.metric.name.startswith(metric)
    ]
    if not candidates:
        return None

    def distance(candidate: tuple[Optima, int]) -> tuple[bool, ...]:
        optima, index = candidate
        ranking, csf = optima.ranking, optima.mode.get("csf", "none")
        return "hvs" in ranking.metric.name, csf != "none", ranking.range != range_name, optima.images[index] != image

    optima, index = min(candidates, key=distance)
    label, best, ranking = optima.space.label, optima.settings[index] or {}, optima.ranking
    curves = []
    for other in [*map(results.study.label, BASELINES), label]:
        stored = results.curves(other.name)
        row = stored.rows([variant_name(best if other is label else other.counterpart(label, best))])[index, 0]
        curves.append((stored.rate[row], stored.quality[ranking.metric.name][row]))
    title = f"{optima.images[index]}, range {ranking.range}, optimum at {variant_name(best)}."
    return _Case(title, ranking.metric.name, *results.study.tuning.ranges[ranking.range], curves)


def _qualities(case: _Case) -> tuple[Matrix, list[Matrix]]:
    rates = np.linspace(case.low, case.high, _SAMPLES)
    return rates, [quality_at(rate[None], quality[None], rates)[0] for rate, quality in case.curves]


def _rate_areas(panel: Axes, case: _Case) -> None:
    """Areas over the quality axis, the largest at the back: what shows of a layer is rate that the next one saves."""
    shared = np.array(_qualities(case)[1])
    shared = shared[:, np.isfinite(shared).all(axis=0)]
    if not shared.size:
        return
    qualities = np.linspace(shared[:, 0].max(), shared[:, -1].min(), _SAMPLES)
    rates = [rate_at(rate[None], quality[None], qualities)[0] for rate, quality in case.curves]
    for name, rate in sorted(zip(_COLORS, rates, strict=True), key=lambda layer: -np.nansum(layer[1])):
        panel.fill_betweenx(qualities, 0, rate, color=_COLORS[name], label=name, linewidth=0)
    panel.set(xlim=(0, case.high), xlabel="rate, bpp", ylabel=case.metric, title="Rate saved")
    panel.legend(loc="lower right")


def _quality_areas(panel: Axes, case: _Case) -> None:
    rates, qualities = _qualities(case)
    floor = np.nanmin(qualities)
    for name, quality in sorted(zip(_COLORS, qualities, strict=True), key=lambda layer: -np.nansum(layer[1])):
        panel.fill_between(rates, floor, quality, color=_COLORS[name], label=name, linewidth=0)
    panel.set(xlabel="rate, bpp", ylabel=case.metric, title="Quality gained")
    panel.legend(loc="upper left")


def area_plots(results: Results) -> list[Plot]:
    space = spaces(results.study)[0]
    found = find_optima(results.study, space, results.curves)
    plots = []
    for number, image, metric, range_name, theirs in (
        (3, "kodim16", "psnr", "M", " The paper gives 15.18 % and 1.86 % for kodim16 in range M without CSF."),
        (4, "kodim02", "ms_ssim", "L", ""),
    ):
        if case := _case(results, found, image, metric, range_name):
            figure = Figure(figsize=(10, 3.8), layout="constrained")
            left, right = figure.subplots(1, 2)
            _rate_areas(left, case)
            _quality_areas(right, case)
            caption = f"After Figure {number}: {case.title} {case.savings_text()}{theirs}"
            plots.append(Plot(f"deadzone_figure{number}", caption, figure))
    return plots
