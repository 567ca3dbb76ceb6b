"""What analyses hand to the report. All of it is plain text and numbers; the report does the escaping."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Exported as NAME.csv with the frame's own columns at full precision, and as Markdown and LaTeX as it is shown."""

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""
    """How the numbers were made, and on how many images."""
    shown: pd.DataFrame | None = None
    """The table for the eye, with headings as its columns, where that differs from `frame`."""
    formats: Mapping[str, str] = field(default_factory=dict)
    """A format specification such as `+.2f` for columns that are shown."""
    on_page: bool = True
    """False for a table that is only a file."""
    folded: bool = False
    """On the page, show the title alone until it is clicked."""
    best: Set[tuple[int, int]] = frozenset()
    """The row and column of each shown cell that is set in bold."""


@dataclass(frozen=True)
class Plot:
    """Shown on the page, and exported as NAME.svg and NAME.pdf."""

    name: str
    caption: str
    figure: "Figure"
    on_page: bool = True
    """False for a figure that is only files."""


@dataclass(frozen=True)
class Notice:
    """A paragraph that no reader should miss."""

    text: str


@dataclass(frozen=True)
class Widget:
    """A file in the folder `templates` of a package, with its values."""

    package: str
    template: str
    values: Mapping[str, Any]


Part = str | Table | Plot | Notice | Widget


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    """Paragraphs, tables and plots, in order."""


def with_interval(frame: pd.DataFrame, column: str, pattern: str) -> pd.Series:
    """`4.75 [4.10, 5.32]`, from COLUMN, COLUMN_low and COLUMN_high."""
    rows = frame[[column, f"{column}_low", f"{column}_high"]].astype(float).itertuples(index=False)
    texts = [
        None
        if pd.isna(mean)
        else f"{mean:{pattern}}" + ("" if pd.isna(low) else f" [{low:{pattern}}, {high:{pattern}}]")
        for mean, low, high in rows
    ]
    return pd.Series(texts, index=frame.index, dtype="str")
