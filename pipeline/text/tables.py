"""Columns from a CSV file, as people and their spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from metrics.core.errors import InputError
from pipeline.text.files import read_text
from pipeline.text.numerals import Numeral, parse_numeral, shown_marks
from pipeline.text.phrases import first_few

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_ROWS = 100
_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_INVISIBLE = str.maketrans("", "", "\u200b\u200e\u200f\u2060\ufeff")
COMMENT = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$)")  # But not a spreadsheet's error, such as #DIV/0!
_MARK_NAMES = {".": "point", ",": "comma"}


def read_table(path: Path, names: Sequence[str], item: str, advice: str) -> tuple[list[str], Iterator[Row], str]:
    """The header that has these columns, the rows under it, and the delimiter."""
    return parse_table(path, read_text(path), names, item, advice)


def bare_pairs(path: Path, text: str) -> tuple[list[Row], str] | None:
    """The rows and the delimiter of a text that has two numbers on each line, and otherwise only comments."""
    text = re.sub(r'(?m)^[ \t]*"?(?:#|%|//|```).*', "", text)
    for delimiter in _DELIMITERS:
        with suppress(InputError):
            rows = [(line, cells[: _filled_width(cells)]) for line, cells in _rows(path, text, delimiter)]
            are_pairs = all(len(cells) == 2 and all(map(parse_numeral, cells)) for _, cells in rows)
            if are_pairs and any(is_number(cells[0]) for _, cells in rows):
                return rows, delimiter
    return None


def parse_table(
    path: Path, text: str, names: Sequence[str], item: str, advice: str
) -> tuple[list[str], Iterator[Row], str]:
    delimiter = _find_delimiter(path, text, names, item, advice)
    rows = _rows(path, text, delimiter)
    header = next(cells for _, cells in rows if all(matching_columns(cells, name) for name in names))
    # As NumPy and gnuplot write a header.
    return header[1:] if delimiter == " " and header[0] == "#" else header, rows, delimiter


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, with their cells trimmed."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for given in reader:
            cells = [unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip() for cell in given]
            if any("\n" in cell for cell in cells) and text.count('"') % 2:
                raise csv.Error
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f'{path}, line {line}: a cell does not end. Close or remove its quote (").') from None


def plain_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.lstrip("#").casefold()).strip("'")


def unit_of(heading: str) -> str:
    match = _UNIT.fullmatch(heading)
    return match[2].strip() if match else ""


def matching_columns(header: list[str], name: str) -> list[int]:
    """The columns of that name; failing those, in any case and spacing; failing those, with a unit after it."""
    name = unicodedata.normalize("NFC", name)
    short = {index: cell for index, cell in enumerate(header) if cell and len(cell) < 200}
    return (
        [index for index, cell in short.items() if cell == name]
        or [index for index, cell in short.items() if plain_key(cell) == plain_key(name)]
        or [
            index
            for index, cell in short.items()
            if (unit := _UNIT.fullmatch(cell)) and plain_key(unit[1]) == plain_key(name)
        ]
    )


def find_column(path: Path, header: list[str], name: str) -> int:
    found = matching_columns(header, name)
    if not found:
        raise InputError(f"{path} has no column {name!r}. Its columns are {listed_columns(header)}.")
    if len(found) > 1:
        raise InputError(f"{path} has {len(found)} columns that match {name!r}. Rename all but one.")
    return found[0]


def listed_columns(header: list[str]) -> str:
    return first_few([repr(cell[:40]) for cell in header if cell], 40)


def _find_delimiter(path: Path, text: str, names: Sequence[str], item: str, advice: str) -> str:
    """The first delimiter that makes some row a header with all these columns. `item` is what a row holds."""
    if not text.strip():
        raise InputError(f"{path} is empty. It needs a header row ({','.join(names)}), then {item} on each row.")
    likeliest: list[str] = []
    for delimiter in _DELIMITERS:
        above: list[str] = []
        with suppress(InputError):
            for _, cells in islice(_rows(path, text, delimiter), _HEADER_WITHIN_ROWS):
                # Split at spaces, a title such as "Rate and quality" would pass for a header.
                is_prose = delimiter == " " and (likeliest or re.search(r"[,;|]", "".join(cells)))
                if all(matching_columns(cells, name) for name in names) and not is_prose:
                    return delimiter
                if not any(map(is_number, cells)):
                    above = cells
                elif delimiter != " " and len(cells) > 1 and len(above) > max(len(likeliest), 1):
                    likeliest = above
    if not likeliest:
        raise InputError(
            f"{path} has no header row with the columns {' and '.join(map(repr, names))}. "
            f"Begin it with the line {','.join(names)} and give {item} on each row after it."
        )
    absent = " or ".join(repr(name) for name in names if not matching_columns(likeliest, name))
    raise InputError(f"{path} has no column {absent}. Its columns are {listed_columns(likeliest)}. {advice}")


def is_number(cell: str) -> bool:
    numeral = parse_numeral(cell)
    return numeral is not None and math.isfinite(numeral.value)


def fitted_cells(path: Path, header: list[str], line: int, cells: list[str], delimiter: str) -> list[str]:
    """A row's cells, at least as many as the header's."""
    named, filled = _filled_width(header), _filled_width(cells)
    # Between spaces an empty cell leaves no trace, so the cells of a short row cannot be placed.
    if filled > named or (delimiter == " " and filled < named):
        cure = (
            "If its numbers hold commas, put them in quotes or separate the cells with semicolons."
            if delimiter == ","
            else "Give every column a name, and every row a cell for each."
        )
        raise InputError(f"{path}, line {line}: the row has {filled} cells, but the header has {named}. {cure}")
    return cells + [""] * (named - len(cells))


def _filled_width(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells, 1) if cell)


def column_numbers(
    path: Path, header: list[str], body: list[Row], columns: Sequence[int], delimiter: str, stated: str | None
) -> Iterator[list[float]]:
    """The values of each column."""

    def refusal(row: Row, column: int, cause: str) -> InputError:
        return InputError(f"{path}, line {row[0]}: {row[1][column][:40]!r} under {header[column]!r} {cause}")

    numerals: dict[int, list[Numeral]] = {column: [] for column in columns}
    for row in body:
        for column in columns:
            numeral = parse_numeral(row[1][column])
            if numeral is None:
                raise refusal(row, column, "is not a number. Give a bare number, empty the cell, or remove the row.")
            if stated and (numeral.decimal_mark not in ("", stated) or numeral.group_mark == stated):
                raise refusal(row, column, f"does not have a decimal {_MARK_NAMES[stated]}. Check --decimal.")
            numerals[column].append(numeral)

    in_file = shown_marks(numeral for column in columns for numeral in numerals[column])
    for column in columns:
        in_column = shown_marks(numerals[column])
        shown = in_column if any(in_column) else in_file
        values = []
        for row, numeral in zip(body, numerals[column], strict=True):
            mark = stated or _settle(numeral.unsure_mark, *shown, delimiter)
            if mark is None:
                readings = f"{numeral.value:g} or {numeral.read_with(''):g}"
                raise refusal(row, column, f"may mean {readings}. Say which, with --decimal point or --decimal comma.")
            values.append(numeral.read_with(mark))
        yield values


def _settle(mark: str, decimal_marks: set[str], group_marks: set[str], delimiter: str) -> str | None:
    """The decimal mark by which to read a number such as 1,234, if its neighbours leave no doubt."""
    if not mark or (decimal_marks == {mark} and mark not in group_marks):
        return mark
    if mark in group_marks and mark not in decimal_marks:
        return "," if mark == "." else "."
    # Semicolons come from locales that group thousands with a point.
    return mark if mark == "." and delimiter != ";" and not decimal_marks and not group_marks else None
