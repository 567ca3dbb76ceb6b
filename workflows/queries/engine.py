"""Running one query in a DuckDB that can reach neither files nor the network."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import duckdb
import pyarrow as pa

from metrics.core.errors import InputError, suggestion
from workflows.queries.recipes import RECIPES, parameter_names
from workflows.queries.views import VIEWS, Views

if TYPE_CHECKING:
    import pandas as pd

SCHEMA_SQL = (
    'SELECT table_name AS "view", column_name AS "column", data_type AS "type" FROM information_schema.columns '
    "WHERE table_schema = 'main' AND NOT starts_with(table_name, '_') ORDER BY table_name, ordinal_position"
)
_BATCH_ROWS = 1 << 15
_SEALED: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "temp_directory": "",
}
_CATALOG_WORDS = re.compile(r"show|information_schema|duckdb_\w+|sqlite_\w+|pg_\w+|pragma\w*")
_FUNCTIONS = {"rate_at", "quality_at", "bd_rate"}
_READ_ONLY = "A query reads the views and nothing else. To save its result, use --output FILE."


def _resolve(sql: str, parameters: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A ready-made query's name becomes its SQL."""
    if not re.fullmatch(r"[\w-]+", name := sql.strip()):
        return sql, dict(parameters)
    if name not in RECIPES:
        advice = f'For a view, write "FROM {name}".' if name in VIEWS else suggestion(name, RECIPES)
        raise InputError(f"{name!r} is neither SQL nor a ready-made query. {advice}")
    recipe = RECIPES[name]
    if unknown := sorted(parameters.keys() - parameter_names(recipe)):
        raise InputError(f"{name} has no parameter {unknown[0]!r}. {suggestion(unknown[0], parameter_names(recipe))}")
    return recipe.sql, {**recipe.defaults, **parameters}


def _check(connection: duckdb.DuckDBPyConnection, sql: str, parameters: Mapping[str, Any]) -> None:
    statements = connection.extract_statements(sql)
    if len(statements) != 1:
        raise InputError(f"give one query, not {len(statements)}.")
    kind = statements[0].type.name
    # A PIVOT counts as several statements, since it first makes a type in memory.
    if kind != "SELECT" and not (kind == "MULTI" and "pivot" in sql.lower()):
        raise InputError(f"only queries are run, and this is a statement of the kind {kind}. {_READ_ONLY}")
    _require(statements[0].named_parameters, parameters)


def _require(names: set[str], parameters: Mapping[str, Any]) -> None:
    if missing := sorted(names - parameters.keys()):
        raise InputError(f"the query needs {' and '.join(f'--param {name}=VALUE' for name in missing)}.")


def _explained(error: Exception, folders: list[Views]) -> InputError:
    text = str(error).strip()
    if re.search(r"CRC|checksum|[Cc]orrupt|ZSTD|thrift|IOError|[Pp]arquet", text):
        for views in folders:
            views.verify()
    if isinstance(error, duckdb.PermissionException):
        return InputError(f"{text}\n{_READ_ONLY}")
    if isinstance(error, duckdb.CatalogException) and (table := re.search(r'Table with name "?([\w.]+)', text)):
        if table[1].startswith("other.") and len(folders) == 1:
            return InputError("the query reads a second result folder. Name it with --other DIR.")
        return InputError(f"there is no view {table[1]!r}. {suggestion(table[1], folders[0].names)}")
    if "COLUMNS(lambda name" in text or "resulted in an empty set of columns" in text:
        return InputError("the points have no such metric or column. `evalpipe query --schema` lists them.")
    return InputError(
        text + "\n`evalpipe query --schema` lists the columns." * isinstance(error, duckdb.BinderException)
    )


@contextmanager
def answer(
    sql: str, results: Path | str, parameters: Mapping[str, Any], other: Path | str | None = None
) -> Iterator[pa.RecordBatchReader]:
    """The rows of a query, as they come."""
    recipe = RECIPES.get(sql.strip())
    sql, parameters = _resolve(sql, parameters)
    if recipe and recipe.resolved:
        parameters = resolve_name(recipe.resolved)(results, parameters)
    words = set(re.findall(r"\w+", sql.lower()))
    with duckdb.connect(config=_SEALED) as connection:
        folders = [Views(connection, name, root) for name, root in (("main", results), ("other", other)) if root]
        try:
            for setting in ("TimeZone = 'UTC'", "enable_progress_bar = false", "python_enable_replacements = false"):
                connection.execute(f"SET {setting}")
            connection.execute("SET enable_external_access = false; SET lock_configuration = true")
            if recipe and recipe.computed:
                _require(set(recipe.needs), parameters)
                connection.register("_computed", resolve_name(recipe.computed)(results, parameters))
                parameters = {}
            _check(connection, sql, parameters)
            # Only what the query may name is opened, which is quicker and lets it pass by a damaged table.
            everything = any(map(_CATALOG_WORDS.fullmatch, words))
            for views in folders:
                for name in views.names:
                    if everything or name in words:
                        views.create(name)
            if words & _FUNCTIONS:
                from workflows.queries.functions import add_functions

                add_functions(connection)
            yield pa.RecordBatchReader.from_batches(*_rows(connection, sql, parameters, folders))
        except duckdb.Error as error:
            raise _explained(error, folders) from None


def _rows(
    connection: duckdb.DuckDBPyConnection, sql: str, parameters: Mapping[str, Any], folders: list[Views]
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    relation: duckdb.DuckDBPyRelation | None = connection.sql(sql, params=parameters or None)
    if relation is None:
        raise InputError(f"the statement gives no rows. {_READ_ONLY}")
    reader = relation.to_arrow_reader(_BATCH_ROWS)

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            yield from reader
        except (OSError, pa.ArrowException) as error:  # An error in mid-stream comes as Arrow's.
            raise _explained(error, folders) from None

    return reader.schema, batches()


def query(
    sql: str,
    results: Path | str = "results",
    parameters: Mapping[str, Any] | None = None,
    *,
    other: Path | str | None = None,
) -> "pd.DataFrame":
    """The answer to a SELECT, or to the ready-made query of that name, over the views of a result folder.

    `parameters` are bound to `$name`. The views of the folder `other` are `other.points` and so on.
    """
    with answer(sql, results, parameters or {}, other) as rows:
        table = rows.read_all()
    return table.cast(_plain_numbers(table.schema)).to_pandas()


def _plain_numbers(schema: pa.Schema) -> pa.Schema:
    """DuckDB gives sums of integers, and literals such as 0.5, as decimals."""
    return pa.schema(
        field.with_type(pa.float64() if field.type.scale else pa.int64()) if pa.types.is_decimal(field.type) else field
        for field in schema
    )
