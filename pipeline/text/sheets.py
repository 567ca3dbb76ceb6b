"""The forms in which curves are saved, each as a header and rows of text: CSV, Excel, JSON, and two bare columns."""

import csv
import io
import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal

from metrics.core.errors import InputError, suggestion
from pipeline.text.files import read_text
from pipeline.text.phrases import first_few
from pipeline.text.tables import Row, bare_pairs, parse_table

BARE_HEADER = ["the first column", "the second column"]


@dataclass(frozen=True)
class Sheet:
    path: Path
    form: Literal["table", "json", "bare"]
    header: list[str]
    rows: list[Row]
    """In JSON, a row's number is its place in the lists."""
    delimiter: str = ","
    remarks: str = ""
    """What the file says of itself."""
    lengths: Sequence[int] = ()
    """In JSON, those of the columns' lists."""
    decimal_mark: str | None = None


def _cell(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def _json_sheet(path: Path, text: str) -> Sheet:
    """CompressAI's has a list for each quantity under `results`. They may also stand at the top, or be records."""
    try:
        whole = json.loads(text)
    except json.JSONDecodeError as error:
        cure = "Replace the typographic quotes with plain ones." if re.search("[“”]", text) else "Correct it there."
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}. {cure}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: a value is nested too deeply or has too many digits. Simplify it.") from None
    results = whole.get("results", whole) if isinstance(whole, dict) else whole
    if isinstance(results, list) and all(isinstance(record, dict) for record in results):
        results = {key: [record.get(key) for record in results] for key in {key: 0 for one in results for key in one}}
    columns = {
        key: values if isinstance(values, list) else [values]
        for key, values in (results.items() if isinstance(results, dict) else ())
        if isinstance(values, list | int | float)
    }
    if len(columns) < 2:
        raise InputError(
            f'{path} holds no curve. Give it a list for each quantity: {{"bpp": [...], "psnr-rgb": [...]}}.'
        )
    rows = [(place, list(map(_cell, cells))) for place, cells in enumerate(zip_longest(*columns.values()), 1)]
    remarks = " ".join(value for value in whole.values() if isinstance(value, str)) if isinstance(whole, dict) else ""
    rows = [row for row in rows if any(row[1])]
    return Sheet(path, "json", list(columns), rows, remarks=remarks, lengths=list(map(len, columns.values())))


def _worksheets(path: Path) -> dict[str, str]:
    """Each as CSV, with the values that Excel last computed."""
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    texts = {}
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # Of styles and charts.
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some programs state a wrong size.
                rows = ([" ".join(("" if one is None else str(one)).split()) for one in row] for row in sheet.values)
                csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
                texts[sheet.title] = text.getvalue()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    except Exception as error:  # The ZIP, the XML and the workbook each have errors of their own.
        raise InputError(
            f"{path} is not a workbook that can be read ({error}). Save it again as .xlsx or CSV."
        ) from None
    return texts


def _excel_sheet(path: Path, names: Sequence[str], advice: str, wanted: str | None) -> Sheet:
    texts, found, refusals = _worksheets(path), {}, []
    if wanted is not None and wanted not in texts:
        raise InputError(f"{path} has no sheet {wanted!r}. {suggestion(wanted, texts)}")
    for title in texts if wanted is None else [wanted]:
        try:
            header, rows, delimiter = parse_table(path, texts[title], names, "a point", advice)
            found[title] = Sheet(path, "table", header, list(rows), delimiter, decimal_mark=".")
        except InputError as error:
            refusals.append(error)
    if len(found) > 1:
        raise InputError(
            f"{path} has points on the sheets {first_few(list(found))}. Choose with --sheet and --test-sheet."
        )
    if not found:
        raise refusals[0] if refusals else InputError(f"{path} has no sheet.")
    return next(iter(found.values()))


def read_sheet(path: Path, names: Sequence[str], advice: str, worksheet: str | None = None) -> Sheet:
    """A table's header is its first row with the columns `names`. `advice` is for a table that lacks them."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _excel_sheet(path, names, advice, worksheet)
    if worksheet is not None:
        raise InputError(f"{path} is no .xlsx file, so it has no sheet {worksheet!r}. Leave that option out.")
    text = read_text(path)
    plain = re.sub(r"(?m)^(?:```\w*|[ \t]*(?://|#).*)", "", text)
    if re.match(r"\s*(?:\{|\[\s*\{)", plain):
        return _json_sheet(path, plain)
    remarks = " ".join(re.findall(r"(?m)^[#%].*", text))
    try:
        header, rows, delimiter = parse_table(path, text, names, "a point", advice)
    except InputError:
        if (bare := bare_pairs(path, text)) is None:
            raise
        return Sheet(path, "bare", BARE_HEADER, *bare, remarks)
    return Sheet(path, "table", header, list(rows), delimiter, remarks)
