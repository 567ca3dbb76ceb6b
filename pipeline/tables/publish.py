"""Writing a study's points, so that `points/` stays one plain Parquet dataset.

pandas and Polars take a dataset's columns from its first file. So all the files get the same columns: when a study
brings a new metric or parameter, the other studies' files are written again with it, as nulls.
"""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from pipeline.store.errors import DamagedTableError
from pipeline.store.folder import ResultFolder, opened, run_id_of
from pipeline.store.parts import Store
from pipeline.store.schema import TEXT, TRACE_COLUMNS
from pipeline.tables.points import PointTable
from pipeline.work.catalog import Catalog, Cells


def _widened(table: pa.Table, schema: pa.Schema) -> pa.Table:
    if "rate_is_estimated" not in table.column_names:
        table = table.append_column("rate_is_estimated", pa.repeat(False, len(table)))
    return pa.table(
        [
            table[field.name].cast(field.type) if field.name in table.column_names else pa.nulls(len(table), field.type)
            for field in schema
        ],
        schema=schema,
    )


def _columns(path: Path) -> dict[str, pa.DataType]:
    with opened(path) as file:
        kinds = {field.name: field.type for field in file.schema_arrow}
    return {
        name: TEXT if pa.types.is_string(kind) and name not in TRACE_COLUMNS else kind for name, kind in kinds.items()
    }


def _rewrite(folder: ResultFolder, path: Path, schema: pa.Schema) -> None:
    with opened(path) as file:
        chunks = (_widened(file.read_row_group(index), schema) for index in range(file.num_row_groups))
        folder.write("points", path.stem, schema, chunks, run_id_of(file))


def publish_points(
    folder: ResultFolder, catalog: Catalog, cells: Cells, store: Store, run_id: str, warn: Callable[[str], None]
) -> PointTable:
    """Replace the study's points with the stored points of `cells`."""

    def set_aside(path: Path) -> None:
        warn(f"{path} was damaged and is now {folder.set_aside(path)}. Run study {path.stem} again to rebuild it.")

    name = catalog.study.name
    others = {}
    for path in folder.files("points"):
        try:
            if path.stem != name:
                others[path] = _columns(path)
        except DamagedTableError:
            set_aside(path)
    columns = {column: kind for known in others.values() for column, kind in known.items()}
    points = PointTable(catalog, cells, store, columns)
    schema = pa.schema(columns | {field.name: field.type for field in points.schema})
    for path, known in others.items():
        try:
            if list(known.items()) != [(field.name, field.type) for field in schema]:
                _rewrite(folder, path, schema)
        except DamagedTableError:
            set_aside(path)
    folder.write("points", name, schema, (_widened(chunk, schema) for chunk in points.chunks()), run_id)
    return points


def publish_table(
    folder: ResultFolder, name: str, study: str, frame: pd.DataFrame, base: pa.Schema, run_id: str
) -> None:
    """Replace a study's file of a derived table. `base` gives the types of the columns that it always has."""
    arrays = {"study": pa.repeat(study, len(frame))}
    for field in base:
        arrays[field.name] = pa.array(frame[field.name], from_pandas=True).cast(field.type)
    arrays |= {column: pa.array(frame[column], from_pandas=True) for column in frame if column not in arrays}
    table = pa.table(arrays)
    folder.write(name, study, table.schema, [table], run_id)
