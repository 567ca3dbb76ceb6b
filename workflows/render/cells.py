"""A table as text, the same for the page, Markdown and LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workflows.render.console import printable
from workflows.render.content import Table

MISSING = "n/a"
_FIGURES = re.compile(r"(?:[-+−\d.,%\[\]() ]|of|to|dB|bpp|n/a|(?<=\d)e)*")
_NAME_COLUMNS = ("image", "label", "curve")


@dataclass(frozen=True)
class Cells:
    header: list[str]
    rows: list[tuple[str, ...]]
    numeric: list[bool]
    """For each column: whether it holds figures, which are set right."""


def _text(value: Any, pattern: str | None) -> str:
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and np.isnan(value)):
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return format(value, pattern or ("d" if isinstance(value, int) else ".5g"))
    return printable(str(value))


def table_cells(table: Table, most_rows: int | None = None) -> Cells:
    frame = (table.frame if table.shown is None else table.shown).iloc[:most_rows]
    columns = [[_text(value, table.formats.get(name)) for value in values.tolist()] for name, values in frame.items()]
    numeric = [
        name not in _NAME_COLUMNS and any(column) and all(map(_FIGURES.fullmatch, column))
        for name, column in zip(frame.columns, columns, strict=True)
    ]
    return Cells([printable(str(name)) for name in frame.columns], list(zip(*columns, strict=True)), numeric)
