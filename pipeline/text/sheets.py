"""The forms in which curves are saved, each as a header and rows of text: CSV, JSON, and two bare columns."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal

from metrics.core.errors import InputError
from pipeline.text.files import read_text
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


def read_sheet(path: Path, names: Sequence[str], advice: str) -> Sheet:
    """A table's header is its first row with the columns `names`. `advice` is for a table that lacks them."""
    text = read_text(path)
    if re.match(r"\s*(?:```\w*\s*)?(?:\{|\[\s*\{)", text):
        return _json_sheet(path, re.sub(r"(?m)^```\w*", "", text))
    remarks = " ".join(re.findall(r"(?m)^[#%].*", text))
    try:
        header, rows, delimiter = parse_table(path, text, names, "a point", advice)
    except InputError:
        if (bare := bare_pairs(path, text)) is None:
            raise
        return Sheet(path, "bare", BARE_HEADER, *bare, remarks)
    return Sheet(path, "table", header, list(rows), delimiter, remarks)
