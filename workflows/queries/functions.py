"""Our own curve models as SQL functions, so that a query gives the numbers that a report does."""

import duckdb
import numpy as np
import pyarrow as pa
from duckdb.func import FunctionNullHandling, PythonUDFType

from metrics.bjontegaard import compare_batch, quality_at, rate_at
from pipeline.tables.curves import Matrix


def _matrices(*columns: pa.ChunkedArray) -> list[Matrix]:
    """Lists as the rows of matrices of one shape, padded with NaN."""
    lists = [column.combine_chunks() for column in columns]
    lengths = [column.value_lengths().fill_null(0).to_numpy() for column in lists]
    places = np.arange(max(2, *(length.max(initial=0) for length in lengths)))
    matrices = [np.full((len(length), len(places)), np.nan) for length in lengths]
    for matrix, column, length in zip(matrices, lists, lengths, strict=True):
        matrix[places < length[:, None]] = column.flatten().to_numpy(zero_copy_only=False)
    return matrices


def _column(values: Matrix) -> pa.Array:
    return pa.array(values.ravel(), from_pandas=True)


def _rate_at(rates: pa.ChunkedArray, qualities: pa.ChunkedArray, quality: pa.ChunkedArray) -> pa.Array:
    own_rates, own_qualities = _matrices(rates, qualities)
    return _column(rate_at(own_rates, own_qualities, quality.to_numpy()[:, None]))


def _quality_at(rates: pa.ChunkedArray, qualities: pa.ChunkedArray, rate: pa.ChunkedArray) -> pa.Array:
    own_rates, own_qualities = _matrices(rates, qualities)
    return _column(quality_at(own_rates, own_qualities, rate.to_numpy()[:, None]))


def _bd_rate(
    anchor_rates: pa.ChunkedArray, anchor_qualities: pa.ChunkedArray, rates: pa.ChunkedArray, qualities: pa.ChunkedArray
) -> pa.Array:
    matrices, rows = _matrices(anchor_rates, anchor_qualities, rates, qualities), np.arange(len(rates))
    deltas = compare_batch(np.vstack(matrices[::2]), np.vstack(matrices[1::2]), rows, rows + len(rows))
    return _column(deltas.bd_rate_percent)


def add_functions(connection: duckdb.DuckDBPyConnection) -> None:
    number, numbers = duckdb.sqltype("DOUBLE"), duckdb.sqltype("DOUBLE[]")
    for name, function, arguments in (
        ("rate_at", _rate_at, [numbers, numbers, number]),
        ("quality_at", _quality_at, [numbers, numbers, number]),
        ("bd_rate", _bd_rate, [numbers] * 4),
    ):
        connection.create_function(
            name, function, [*arguments], number, type=PythonUDFType.ARROW, null_handling=FunctionNullHandling.SPECIAL
        )
