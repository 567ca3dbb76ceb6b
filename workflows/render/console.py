"""What commands print. Results go to standard output; progress, warnings and errors to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

REGRESSION = 1
BAD_INPUT = 2
UNFINISHED = 3

command_line: list[str] = []
"""The arguments of the command that is running. Empty when evalpipe is used as a library."""


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return "".join(char if char.isprintable() or char in "\n\t" else ascii(char)[1:-1] for char in text)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    note(f"warning: {message}")


def fail(message: str, status: int) -> int:
    note(f"error: {message}")
    return status


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """An aligned table that is never wrapped or cut. The first `text_columns` are set left, the others right."""
    from rich.cells import cell_len

    lines = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(cell_len(line[column]) for line in lines) for column in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [cell + gaps[i] if i < text_columns else gaps[i] + cell for i, cell in enumerate(line)]
        print("  ".join(cells).rstrip())
