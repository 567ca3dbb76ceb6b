"""Rows for the store, from a task's result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from codec.base import sweeps_itself
from pipeline.store.codings import COLUMN_TYPES
from pipeline.store.schema import TEXT
from pipeline.study.model import is_number
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.task import Measured


@dataclass(frozen=True, slots=True)
class Earlier:
    """A stored coding that a task adds to. The lists are by rung."""

    batch: int
    size_bytes: list[int]
    stream_sha256: list[str | None]
    decoded_crc: list[int | None]


def _array(name: str, values: Any) -> pa.Array:
    kind = COLUMN_TYPES.get(name, pa.float64())
    if kind == TEXT:
        return pa.array(values, pa.string()).dictionary_encode()
    return pa.array(values, kind, from_pandas=True)


def _additions(
    columns: Mapping[str, Any], index: list[int], rungs: list[int], earlier: Mapping[int, Earlier]
) -> dict[str, list[Any]]:
    """The columns that tie rows to their earlier codings, and say where they are not of the same stream or pixels."""
    nothing = [None] * len(index)
    digests, checksums = list(columns.get("stream_sha256", nothing)), columns.get("decoded_crc", nothing)
    codings: list[int | None] = []
    differs: list[str | None] = []
    for row, (cell, rung) in enumerate(zip(index, rungs, strict=True)):
        known, how = earlier.get(cell), None
        if known is not None:
            if columns["size_bytes"][row] != known.size_bytes[rung]:
                how, digests[row] = "encoded again, and their size differs", None
            elif len({digests[row], known.stream_sha256[rung]} - {None}) > 1:
                how, digests[row] = "encoded again, and their bytes differ", None
            elif len({checksums[row], known.decoded_crc[rung]} - {None}) > 1:
                how = "decoded again, and their pixels differ"
        codings.append(known.batch if known else None)
        differs.append(how)
    return {"coding": codings, "differs": differs, "stream_sha256": digests}


def stored_rows(
    catalog: Catalog, cells: Cells, points: Measured, earlier: Mapping[int, Earlier], run_id: str, backend: str
) -> pa.Table:
    """Points of a task in the store's columns. `earlier` is by parameter set, and has as many rungs as they do."""
    count = len(points.index)
    pictures, works = catalog.keys(cells[points.index])
    rungs = (np.arange(count) - np.searchsorted(points.index, points.index)).astype(np.int32)
    columns = dict(points.columns)
    if earlier:
        columns |= _additions(columns, points.index.tolist(), rungs.tolist(), earlier)
    arrays = {name: _array(name, values) for name, values in columns.items()}
    arrays = {name: array for name, array in arrays.items() if array.null_count < count}
    arrays |= {catalog.score_columns[name]: _array("", values) for name, values in points.scores.items()}
    for name, text in (("backend", backend), ("run_id", run_id)):
        arrays[name] = pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [text])
    label = catalog.works[cells.work[0]].label
    if count and (label.targets or not sweeps_itself(catalog.codecs[label.name])):
        # A search for a target looks these up, since a key does not tell which value it is of.
        values = (catalog.works[work].rate_value for work in cells.work[points.index].tolist())
        arrays["rate_value"] = pa.array([float(value) if is_number(value) else None for value in values], pa.float64())
        kinships = [catalog.kinship(work) for work in cells.work[points.index].tolist()]
        arrays |= {name: pa.array([own[name] for own in kinships], pa.int64()) for name in kinships[0]}
        arrays["pixels"] = pa.array(catalog.pixels[cells.image[points.index]])
    return pa.table({"picture": pictures, "work": works, "rung": rungs, **arrays})
