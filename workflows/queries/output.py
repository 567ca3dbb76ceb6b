"""A query's rows as a table, CSV, JSON or Parquet. Only the table is cut short; the others stream."""

import base64
import csv
import io
import json
import math
from collections.abc import Iterator
from contextlib import redirect_stdout
from datetime import date, time
from decimal import Decimal
from itertools import islice
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from workflows.render.console import note, print_table
from workflows.render.spreadsheet import inert

_LONGEST_TABLE_CELL = 100


def _plain(value: Any) -> Any:
    """As strict JSON has it: what is not finite is null."""
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else None
        case Decimal():
            return int(value) if value.as_tuple().exponent == 0 else float(value)
        case dict():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case bytes():
            return base64.b64encode(value).decode()
        case date() | time():
            return value.isoformat()
    return str(value)


def _flat(value: Any) -> Any:
    """For one cell of text."""
    value = value if isinstance(value, float) else _plain(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, bool | list | dict) else value


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _records(rows: pa.RecordBatchReader) -> Iterator[tuple[Any, ...]]:
    for batch in rows:
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _distinct(names: list[str]) -> list[str]:
    """A join may give two columns one name, and JSON or Parquet would lose one."""
    distinct: list[str] = []
    for name in names:
        while name in distinct:
            name += "_"
        distinct.append(name)
    return distinct


def _table_cell(value: Any) -> str:
    text = "NULL" if value is None else f"{value:.7g}" if isinstance(value, float) else str(_flat(value))
    return text if len(text) <= _LONGEST_TABLE_CELL else text[: _LONGEST_TABLE_CELL - 3] + "..."


def _write_table(rows: pa.RecordBatchReader, text: io.TextIOWrapper, most_rows: int | None) -> None:
    records = _records(rows)
    shown = [list(map(_table_cell, record)) for record in islice(records, most_rows)]
    text_columns = max((i + 1 for i, kind in enumerate(rows.schema.types) if pa.types.is_string(kind)), default=0)
    with redirect_stdout(text):
        print_table(rows.schema.names, shown, text_columns=text_columns)
    text.flush()
    if next(records, None) is not None:
        note(f"These are the first {most_rows} rows. For all of them, use --format csv, json or parquet.")


def _write_csv(rows: pa.RecordBatchReader, text: io.TextIOWrapper) -> None:
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, rows.schema.names))
    for batch in rows:
        columns = [
            column.to_pylist() if _is_number(column.type) else [inert(_flat(value)) for value in column.to_pylist()]
            for column in batch.columns
        ]
        writer.writerows(zip(*columns, strict=True))


def _write_json(rows: pa.RecordBatchReader, text: io.TextIOWrapper) -> None:
    names, before = _distinct(rows.schema.names), "[\n"
    for record in _records(rows):
        text.write(before + json.dumps(dict(zip(names, map(_plain, record), strict=True)), allow_nan=False))
        before = ",\n"
    text.write("\n]\n" if before == ",\n" else "[]\n")


def _write_parquet(rows: pa.RecordBatchReader, file: BinaryIO) -> None:
    names = _distinct(rows.schema.names)
    schema = pa.schema(zip(names, rows.schema.types, strict=True))
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in rows:
            writer.write_batch(batch.rename_columns(names))


def write_rows(rows: pa.RecordBatchReader, kind: str, file: BinaryIO, most_table_rows: int | None) -> None:
    """Text is UTF-8 whatever the locale."""
    if kind == "parquet":
        _write_parquet(rows, file)
        return
    text = io.TextIOWrapper(file, "utf-8", newline="")
    try:
        if kind == "table":
            _write_table(rows, text, most_table_rows)
        else:
            (_write_csv if kind == "csv" else _write_json)(rows, text)
    finally:
        text.detach()
