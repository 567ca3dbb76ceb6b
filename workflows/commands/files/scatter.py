"""`correlate --plot`: people's scores over each metric, with the fitted curve."""

from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pipeline.aside import write_file
from pipeline.compare.correlation import Values, fit_logistic
from workflows.render.style import INK, figure_bytes, figure_style

_ACROSS, _MOST_GROUPS_NAMED = 3, 12


def write_scatter(
    path: Path,
    values: dict[str, Values],
    people: Values,
    groups: NDArray[Any],
    title: str,
    results: dict[str, dict[str, Any]],
) -> None:
    columns, rows, names = min(len(values), _ACROSS), -(-len(values) // _ACROSS), list(dict.fromkeys(groups))
    with figure_style():
        figure = Figure((3.6 * columns, 3.1 * rows + 0.3), layout="constrained")
        for place, (name, x) in enumerate(values.items(), 1):
            axes, own = figure.add_subplot(rows, columns, place), results[name]
            marks = [
                axes.scatter(
                    x[groups == group], people[groups == group], 14, marker="os^Dv"[number % 5], alpha=0.8, linewidths=0
                )
                for number, group in enumerate(names)
            ]
            if own["plcc"] is not None:
                scored, line = np.isfinite(x), np.linspace(np.nanmin(x), np.nanmax(x), 200)
                axes.plot(line, fit_logistic(x[scored], people[scored])(line), color=INK)
                axes.set_title(f"Spearman {own['srocc']:.3f}, Pearson {own['plcc']:.3f}")
            axes.set(xlabel=name, ylabel=title)
        if 1 < len(names) <= _MOST_GROUPS_NAMED:
            figure.legend(marks, [f" {name}" for name in names], loc="outside lower center", ncols=2 * columns)
    write_file(path, figure_bytes(figure, cast(Literal["svg", "pdf", "png"], path.suffix[1:].lower())))
