"""BD-rate against the baseline, night by night."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from pipeline.study.thresholds import NightlySettings
from workflows.nightly.record import Night, TrendPoint
from workflows.render.content import Plot

_CAPTION = (
    "BD-rate against the baseline of the time; positive is worse. A label with variants shows its worst. "
    "The dashed line is today's limit. A gap is a night without a value."
)
_BAD_COLOR, _QUIET_COLOR = "#c0392b", "#777777"


def _days(time: datetime) -> float:
    return float(date2num(time))  # type: ignore[no-untyped-call]


def _figure(
    metric: str, nights: Sequence[Night], labels: dict[str, dict[int, TrendPoint]], settings: NightlySettings
) -> Figure:
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    panels = {
        "mean_bd_rate_percent": (f"{metric}, mean over images", settings.mean_bd_rate_percent),
        "worst_bd_rate_percent": (f"{metric}, worst image", settings.worst_bd_rate_percent),
    }
    days = np.array([_days(night.time) for night in nights])
    accepted = np.flatnonzero([night.verdict == "accepted" for night in nights])
    first_bad = nights[-1].first_bad
    for axes, (field, (title, limit)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        legend = []
        for label, points in labels.items():
            values = np.array([getattr(points[i], field) if i in points else np.nan for i in range(len(nights))])
            # An accepted night is at its figure against the old baseline, and at 0 against itself.
            x, y = np.insert(days, accepted + 1, days[accepted]), np.insert(values, accepted + 1, 0)
            legend.append((axes.plot(x, y, marker="o", markersize=3)[0], label))
        axes.axhline(limit, color=_BAD_COLOR, linestyle="--", linewidth=0.8)
        lines = [axes.axvline(day, color=_QUIET_COLOR, linestyle=":", linewidth=1) for day in days[accepted]]
        legend += [(line, "new baseline") for line in lines[:1]]
        if first_bad:
            legend.append((axes.axvline(_days(first_bad.time), color=_BAD_COLOR, linewidth=1), "first bad run"))
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        # Rounding noise would otherwise fill the whole height.
        axes.set(title=title, ylabel="BD-rate %", ylim=(min(axes.get_ylim()[0], -limit / 5), None))
    handles, names = zip(*legend, strict=True)
    figure.legend(handles, names, loc="outside lower center", ncols=6)
    return figure


def trend_plots(nights: Sequence[Night], settings: NightlySettings) -> list[Plot]:
    """One for each metric. The last of `nights` is tonight."""
    series: dict[str, dict[str, dict[int, TrendPoint]]] = defaultdict(lambda: defaultdict(dict))
    for index, night in enumerate(nights):
        for point in night.trend:
            series[point.metric][point.label][index] = point
    return [
        Plot(f"trend_{metric}", _CAPTION, _figure(metric, nights, labels, settings))
        for metric, labels in series.items()
        if len(nights) > 1
    ]
