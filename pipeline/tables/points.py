"""Rows for the store from a task's result, and a study's table of points from the store."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metrics.core.picture import LUMA_CONVERSION
from pipeline.store.parts import CHOSEN, Store, latest_rows
from pipeline.store.schema import FIXED_COLUMNS, PARAMETER_COLUMNS, SCHEMA_VERSION, TEXT, parameter_column
from pipeline.study.model import is_number, value_text
from pipeline.work.catalog import Catalog, CellCoder, Cells, Indices
from pipeline.work.task import TaskResult

_CHUNK_ROWS = 1 << 18
_TYPE_SUFFIXES = {pa.float64(): "_number", pa.bool_(): "_flag", TEXT: "_text"}


def _text(values: Sequence[str | None]) -> pa.Array:
    return pa.array(values, pa.string()).dictionary_encode()


def _repeated(text: str, count: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [text])


def stored_rows(catalog: Catalog, cells: Cells, result: TaskResult, run_id: str) -> pa.Table:
    """A task's points in the store's columns."""
    pictures, works = catalog.keys(cells)
    count = len(result.index)
    numbers = {
        "encode_seconds": result.encode_seconds,
        "decode_seconds": result.decode_seconds,
        **{catalog.score_columns[name]: values for name, values in result.scores.items()},
        **{CHOSEN + name: values for name, values in result.chosen.items()},
    }
    return pa.table(
        {
            "picture": pictures[result.index],
            "work": works[result.index],
            "rung": (np.arange(count) - np.searchsorted(result.index, result.index)).astype(np.int32),
            "size_bytes": result.size_bytes,
            "lossless": result.lossless,
            "missing": _text(result.missing),
            "backend": _repeated(result.backend, count),
            "run_id": _repeated(run_id, count),
            **{name: pa.array(values, mask=np.isnan(values)) for name, values in numbers.items()},
        }
    )


def _parameter_array(values: list[Any]) -> pa.Array:
    given = [value for value in values if value is not None]
    if all(map(is_number, given)):
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    if all(isinstance(value, bool) for value in given):
        return pa.array(values, pa.bool_())
    return _text([None if value is None else value_text(value) for value in values])


class PointTable:
    """The stored points of some cells, with the study's names on them. Cells that are not stored are left out.

    `other_columns` are those of the folder's other studies: a parameter whose name they use for another type gets a
    suffix, so that all the files stay one dataset.
    """

    def __init__(
        self, catalog: Catalog, cells: Cells, store: Store, other_columns: Mapping[str, pa.DataType] | None = None
    ) -> None:
        self._catalog = catalog
        coder = CellCoder(catalog, cells)
        stored = store.read(list(catalog.score_columns.values()), coder.pictures, coder.works)
        self._stored = (self._no_rows() if stored is None else stored.unify_dictionaries()).combine_chunks()
        del stored
        rows = latest_rows(self._stored) if self._stored.num_rows else np.empty(0, np.intp)
        codes = coder.encode(*(self._stored[name].to_numpy()[rows] for name in ("picture", "work")))
        first = np.searchsorted(codes, coder.codes)
        counts = np.searchsorted(codes, coder.codes, side="right") - first
        self.absent = cells[counts == 0]
        """The cells that have no points."""
        self._cells = cells[np.repeat(np.arange(len(cells)), counts)]
        self._rows = rows[np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())]
        self._by_work = self._work_columns()
        self._parameters = self._parameter_columns(other_columns or {})
        self.schema = self._chunk(self._cells[:0], self._rows[:0]).schema

    def __len__(self) -> int:
        return len(self._rows)

    def chunks(self) -> Iterator[pa.Table]:
        for start in range(0, len(self), _CHUNK_ROWS):
            yield self._chunk(self._cells[start : start + _CHUNK_ROWS], self._rows[start : start + _CHUNK_ROWS])

    def of_label(self, label: str) -> pd.DataFrame:
        own = np.array([work.label.name == label for work in self._catalog.works])[self._cells.work]
        return self._chunk(self._cells[own], self._rows[own]).to_pandas()

    def _no_rows(self) -> pa.Table:
        numbers = ["encode_seconds", "decode_seconds", *self._catalog.score_columns.values()]
        columns = dict.fromkeys(["picture", "work", "size_bytes"], pa.int64()) | {"lossless": pa.bool_()}
        columns |= dict.fromkeys(["missing", "backend", "run_id"], TEXT) | dict.fromkeys(numbers, pa.float64())
        return pa.schema(columns).empty_table()

    def _work_columns(self) -> dict[str, pa.Array]:
        works, codecs = self._catalog.works, self._catalog.codecs
        return {
            "label": _text([work.label.name for work in works]),
            "variant": _text([work.variant for work in works]),
            "codec": _text([codecs[work.label.codec].name for work in works]),
            "color": _text([work.label.color for work in works]),
            "codec_version": _text([work.version for work in works]),
        }

    def _parameter_columns(self, others: Mapping[str, pa.DataType]) -> dict[str, tuple[pa.Array, str | None]]:
        """Each column's values by work, and the stored column that overrides them where the codec chose."""
        works, codecs = self._catalog.works, self._catalog.codecs
        chosen = [name.removeprefix(CHOSEN) for name in self._stored.column_names if name.startswith(CHOSEN)]
        chosen = [name for name in sorted(chosen) if self._stored[CHOSEN + name].null_count < self._stored.num_rows]
        lists = {name for codec in codecs.values() for name in codec.list_parameters}
        given = dict.fromkeys(key for work in works for key, value in work.params.items() if value is not None)
        taken = FIXED_COLUMNS | {metric.lower() for metric in self._catalog.score_columns}
        types = {**others, **PARAMETER_COLUMNS}
        result: dict[str, tuple[pa.Array, str | None]] = {
            name: (pa.nulls(len(works), kind), None) for name, kind in PARAMETER_COLUMNS.items()
        }
        for name in dict.fromkeys([*(key for key in given if key not in lists), *chosen]):
            values = [work.params.get(name) for work in works]
            if name in chosen:  # In place of a word such as "auto" stands the number that was chosen.
                values = [value if is_number(value) else None for value in values]
            array = _parameter_array(values)
            column = parameter_column(name, taken)
            if types.get(column, array.type) != array.type:
                column += _TYPE_SUFFIXES[array.type]
            result[column] = array, CHOSEN + name if name in chosen else None
        return result

    def _chunk(self, cells: Cells, rows: Indices) -> pa.Table:
        catalog, images = self._catalog, self._catalog.images
        stored = self._stored.take(rows)
        by_work = {name: values.take(cells.work) for name, values in self._by_work.items()}
        width, height, depth = np.array([(i.width, i.height, i.peak.bit_length()) for i in images])[cells.image].T
        parameters = {}
        for name, (values, chosen) in self._parameters.items():
            given = values.take(cells.work)
            parameters[name] = pc.coalesce(stored[chosen], given) if chosen else given
        return pa.table(
            {
                "study": _repeated(catalog.study.name, len(rows)),
                "split": _text([image.split for image in images]).take(cells.image),
                "image": _text([image.name for image in images]).take(cells.image),
                **{name: by_work[name] for name in ("label", "variant", "codec")},
                **parameters,
                "size_bytes": stored["size_bytes"],
                "bpp": stored["size_bytes"].to_numpy() * 8 / (width * height),
                **{name: stored[column] for name, column in catalog.score_columns.items()},
                **{name: stored[name] for name in ("lossless", "missing", "encode_seconds", "decode_seconds")},
                "width": width.astype(np.int32),
                "height": height.astype(np.int32),
                "bit_depth": depth.astype(np.int32),
                "color": by_work["color"],
                "luma_conversion": _text([None if i.channels == 1 else LUMA_CONVERSION for i in images]).take(
                    cells.image
                ),
                "backend": stored["backend"],
                "codec_version": by_work["codec_version"],
                "run_id": stored["run_id"],
                "schema_version": np.full(len(rows), SCHEMA_VERSION, np.int32),
            }
        )
