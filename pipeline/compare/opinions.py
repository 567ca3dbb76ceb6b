"""Pairs of images with the scores that people gave them, from a CSV file."""

import math
import os
from pathlib import Path
from typing import NamedTuple

from metrics.core.errors import InputError
from pipeline.text.phrases import first_few
from pipeline.text.tables import COMMENT, column_numbers, find_column, fitted_cells, is_number, read_table


class Opinion(NamedTuple):
    line: int
    reference: Path
    distorted: Path
    score: float
    group: str


def read_opinions(
    path: Path, score_column: str, group_column: str | None, decimal_mark: str | None
) -> tuple[list[Opinion], list[str]]:
    """And warnings. The images' paths start from the file's folder."""
    names = ("reference", "distorted", score_column)
    header, rows, delimiter = read_table(path, names, "a pair", "Name the column of scores with --score-column.")
    columns = [find_column(path, header, name) for name in (*names, group_column or "reference")]
    body, left_out = [], []
    for line, cells in rows:
        if COMMENT.match(cells[0]):
            left_out += [line] * any(map(is_number, cells))
        elif cells != header:
            body.append((line, fitted_cells(path, header, line, cells, delimiter)))
    opinions = []
    for (line, cells), score in zip(
        body, next(column_numbers(path, header, body, columns[2:3], delimiter, decimal_mark)), strict=True
    ):
        if not math.isfinite(score):
            left_out.append(line)
            continue
        reference, distorted = (path.parent / cells[column] for column in columns[:2])
        for image in (reference, distorted):
            if not os.path.isfile(image):  # noqa: PTH113 (pathlib's raises on a name that is too long)
                raise InputError(
                    f"{path}, line {line}: there is no file {image}. Paths start from the CSV file's folder."
                )
        opinions.append(
            Opinion(line, reference, distorted, score, (cells[columns[3]] or "(empty)") if group_column else "")
        )
    if not opinions:
        raise InputError(f"{path} has no pairs under its header. Give two images and a score on each row.")
    return opinions, [
        f"{path}: left out as a comment, or for a missing score: line {first_few(sorted(left_out))}"
    ] * bool(left_out)
