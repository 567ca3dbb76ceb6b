"""Rate-distortion points from a CSV file, as people and their spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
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
_COMMENT = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$)")  # But not a spreadsheet's error, such as #DIV/0!
# Taken for an image, a row of averages would be counted twice in the mean.
_SUMMARIES = ("average", "avg", "mean", "median", "overall", "sum", "total", "grandtotal")
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Curve:
    rate: list[float]
    quality: list[float]


@dataclass(frozen=True)
class CurveFile:
    path: Path
    curves: dict[str, Curve]
    """By image; a file with no image column has one curve, under the empty name."""
    units: tuple[str, str]
    """Of rate and of quality, where the header gives them in brackets."""
    warnings: list[str]


def read_curves(
    path: Path,
    *,
    rate_column: str = "rate",
    quality_column: str = "quality",
    image_column: str | None = None,
    decimal_mark: str | None = None,
) -> CurveFile:
    """Read the points of one codec. A column `image` is used if it is there and no other is named.

    `decimal_mark` ("." or ",") settles numbers such as 1,234 where the file's other numbers do not.
    """
    text = read_text(path)
    delimiter = _find_delimiter(path, text, rate_column, quality_column)
    rows = _rows(path, text, delimiter)
    header = next(cells for _, cells in rows if _matches(cells, rate_column) and _matches(cells, quality_column))
    if delimiter == " " and header[0] == "#":  # As NumPy and gnuplot write a header.
        header = header[1:]
    rate_at, quality_at = _column(path, header, rate_column), _column(path, header, quality_column)
    if rate_at == quality_at:
        raise InputError(f"{path}: rate and quality are both read from {header[rate_at]!r}. Name two columns.")
    by_image = image_column is not None or _matches(header, "image")
    image_at = _column(path, header, image_column or "image") if by_image else None

    left_out: dict[str, list[int]] = defaultdict(list)
    body = []
    for line, cells in rows:
        if _COMMENT.match(cells[0]):
            if len(cells) > 1 and any(map(_is_number, cells)):
                left_out["as a comment"].append(line)
        elif image_at is not None and image_at < len(cells) and _key(cells[image_at]) in _SUMMARIES:
            left_out["as a summary of other rows"].append(line)
        elif cells != header:
            body.append((line, _fitted(path, header, line, cells, delimiter)))

    rates, qualities = _numbers(path, header, body, (rate_at, quality_at), delimiter, decimal_mark)
    curves: dict[str, Curve] = {}
    for (line, cells), rate, quality in zip(body, rates, qualities, strict=True):
        image = "" if image_at is None else cells[image_at]
        if math.isfinite(rate) and math.isfinite(quality):
            if image_at is not None and not image:
                raise InputError(f"{path}, line {line}: the image's name is empty. Give it on every row.")
            curve = curves.setdefault(image, Curve([], []))
            curve.rate.append(rate)
            curve.quality.append(quality)
        else:
            left_out["for a missing or infinite (lossless) value"].append(line)
            # An image with no usable point still counts among those listed. A footnote in its column does not.
            if image and (cells[rate_at] or cells[quality_at]):
                curves.setdefault(image, Curve([], []))
    if not any(curve.rate for curve in curves.values()):
        raise InputError(f"{path} has no points under its header. Give a rate and a quality on each row.")
    warnings = [f"{path}: left out {why}: line {first_few(lines)}" for why, lines in left_out.items()]
    return CurveFile(path, curves, (_unit(header[rate_at]), _unit(header[quality_at])), warnings)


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


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.lstrip("#").casefold()).strip("'")


def _unit(heading: str) -> str:
    match = _UNIT.fullmatch(heading)
    return match[2].strip() if match else ""


def _matches(header: list[str], name: str) -> list[int]:
    """The columns of that name; failing those, in any case and spacing; failing those, with a unit after it."""
    name = unicodedata.normalize("NFC", name)
    short = {index: cell for index, cell in enumerate(header) if cell and len(cell) < 200}
    return (
        [index for index, cell in short.items() if cell == name]
        or [index for index, cell in short.items() if _key(cell) == _key(name)]
        or [index for index, cell in short.items() if (unit := _UNIT.fullmatch(cell)) and _key(unit[1]) == _key(name)]
    )


def _column(path: Path, header: list[str], name: str) -> int:
    found = _matches(header, name)
    if not found:
        raise InputError(f"{path} has no column {name!r}. Its columns are {_listed(header)}.")
    if len(found) > 1:
        raise InputError(f"{path} has {len(found)} columns that match {name!r}. Rename all but one.")
    return found[0]


def _listed(header: list[str]) -> str:
    return first_few([repr(cell[:40]) for cell in header if cell], 40)


def _find_delimiter(path: Path, text: str, rate_column: str, quality_column: str) -> str:
    """The first delimiter that makes some row a header with both columns."""
    if not text.strip():
        raise InputError(f"{path} is empty. It needs a header row (rate,quality), then a point on each row.")
    likeliest: list[str] = []
    for delimiter in _DELIMITERS:
        above: list[str] = []
        with suppress(InputError):
            for _, cells in islice(_rows(path, text, delimiter), _HEADER_WITHIN_ROWS):
                # Split at spaces, a title such as "Rate and quality" would pass for a header.
                is_prose = delimiter == " " and (likeliest or re.search(r"[,;|]", "".join(cells)))
                if _matches(cells, rate_column) and _matches(cells, quality_column) and not is_prose:
                    return delimiter
                if not any(map(_is_number, cells)):
                    above = cells
                elif delimiter != " " and len(cells) > 1 and len(above) > max(len(likeliest), 1):
                    likeliest = above
    if not likeliest:
        raise InputError(
            f"{path} has no header row with the columns {rate_column!r} and {quality_column!r}. "
            f"Begin it with the line {rate_column},{quality_column} and give a point on each row after it."
        )
    absent = " or ".join(repr(name) for name in (rate_column, quality_column) if not _matches(likeliest, name))
    raise InputError(
        f"{path} has no column {absent}. Its columns are {_listed(likeliest)}. "
        "Choose with --rate-column and --quality-column."
    )


def _is_number(cell: str) -> bool:
    numeral = parse_numeral(cell)
    return numeral is not None and math.isfinite(numeral.value)


def _fitted(path: Path, header: list[str], line: int, cells: list[str], delimiter: str) -> list[str]:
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


def _numbers(
    path: Path, header: list[str], body: list[Row], columns: tuple[int, int], delimiter: str, stated: str | None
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
