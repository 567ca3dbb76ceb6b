"""A study's table of points, from the store."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from metrics.core.picture import LUMA_CONVERSION
from pipeline.store.parts import CHOSEN, Store
from pipeline.store.schema import (
    FIXED_COLUMNS,
    PARAMETER_COLUMNS,
    PROCESSOR_COLUMNS,
    SCHEMA_VERSION,
    SEARCH_COLUMNS,
    TEXT,
    TRACE_COLUMNS,
    parameter_column,
)
from pipeline.study.model import is_number, value_text
from pipeline.text.phrases import counted, first_few
from pipeline.work.catalog import Catalog, Cells

_CHUNK_ROWS = 1 << 18
_MEASURED = ("lossless", "missing", "encode_seconds", "decode_seconds", *TRACE_COLUMNS, *PROCESSOR_COLUMNS)
_TYPE_SUFFIXES = {pa.float64(): "_number", pa.bool_(): "_flag", TEXT: "_text"}


def _text(values: Sequence[str | None]) -> pa.Array:
    return pa.array(values, pa.string()).dictionary_encode()


def _repeated(text: str, count: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [text])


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
        self._codings = codings = catalog.codings(cells, store, "logs")
        self.absent = cells[~codings.complete]
        """The cells that have no points."""
        self._cells = cells
        self._owners, self._rungs = codings.points(np.flatnonzero(codings.complete))
        self._by_work, self._planes = self._work_columns(), self._plane_columns()
        self._parameters = self._parameter_columns(other_columns or {})
        self.schema = self._chunk(slice(0)).schema

    def __len__(self) -> int:
        return len(self._owners)

    def chunks(self) -> Iterator[pa.Table]:
        for start in range(0, len(self), _CHUNK_ROWS):
            yield self._chunk(slice(start, start + _CHUNK_ROWS))

    def of_label(self, label: str) -> pd.DataFrame:
        own = np.array([work.label.name == label for work in self._catalog.works])[self._cells.work]
        return self._chunk(own[self._owners]).to_pandas()

    def mismatches(self) -> list[str]:
        """A sentence for each label with scores that are not of the stream or the pixels that its other columns are."""
        catalog, sentences = self._catalog, []
        found: dict[tuple[str, str], tuple[set[int], dict[str, None]]] = defaultdict(lambda: (set(), {}))
        for metric, how in zip(
            catalog.score_columns, self._codings.differences(self._owners, self._rungs), strict=False
        ):
            rows = np.flatnonzero(how.is_valid())
            for row, text in zip(rows.tolist(), how.take(rows).to_pylist(), strict=True):
                points, metrics = found[catalog.works[self._cells.work[self._owners[row]]].label.name, text]
                points.add(row)
                metrics[metric] = None
        for (label, text), (points, metrics) in found.items():
            sentences.append(
                f"{len(points):,} of the points of {label} were {text} from the first time. Their "
                f"{first_few([*metrics])} is of the second, and their rate of the first. To measure them in one go: "
                f"--recompute-label {label}"
            )
        return sentences

    def misreadings(self) -> list[str]:
        """A sentence for each label whose decoded pictures show a fault that is not of their coding."""
        faults = self._codings.columns(self._owners, self._rungs, ["decoded_fault"])["decoded_fault"]
        labels, rows = self._catalog.label_numbers(self._cells), np.flatnonzero(faults.is_valid())
        found: dict[int, Counter[str]] = defaultdict(Counter)
        for label, fault in zip(labels[self._owners[rows]].tolist(), faults.take(rows).to_pylist(), strict=True):
            found[label][fault] += 1
        return [
            f"The output of {self._catalog.study.labels[label].name} {fault}. That shows in {counted(count, 'point')}, "
            "so its scores are not the codec's own. Tell its programs what they are given and what to write."
            for label, own in found.items()
            for fault, count in own.most_common(1)
        ]

    def _plane_columns(self) -> dict[str, pa.Array]:
        """By image, and within that by label."""
        conversions: list[str | None] = []
        planes: list[str | None] = []
        for image, label in product(self._catalog.images, self._catalog.study.labels):
            own = image.scored_on(label)
            made = f"{own.matrix}_{own.range}_range" if own and label.color != "luma" else LUMA_CONVERSION
            conversions.append(None if image.channels == 1 or image.planes else made)
            planes.append(str(own) if own else None)
        return {"luma_conversion": _text(conversions), "scored_planes": _text(planes)}

    def _work_columns(self) -> dict[str, pa.Array]:
        works, codecs = self._catalog.works, self._catalog.codecs
        return {
            "label": _text([work.label.name for work in works]),
            "variant": _text([work.variant for work in works]),
            "codec": _text([codecs[work.label.name].name for work in works]),
            "color": _text([work.label.color for work in works]),
            "codec_version": _text([work.version for work in works]),
            "rate_is_estimated": pa.array([work.label.rate_is_estimated for work in works], pa.bool_()),
            "search_metric": _text([next(iter(work.label.options.target), None) for work in works]),
            "search_target": pa.array([work.target for work in works], pa.float64()),
            "target_reached": pa.array([work.target_reached for work in works], pa.bool_()),
        }

    def _parameter_columns(self, others: Mapping[str, pa.DataType]) -> dict[str, tuple[pa.Array, str | None]]:
        """Each column's values by work, and the stored column that overrides them where the codec chose."""
        works, codecs = self._catalog.works, self._catalog.codecs
        chosen = [name.removeprefix(CHOSEN) for name in self._codings.chosen]
        lists = {name for codec in codecs.values() for name in codec.list_parameters}
        sets = [one.params | {"scale": one.scaling.factor} if one.label.options.scale else one.params for one in works]
        given = dict.fromkeys(key for params in sets for key, value in params.items() if value is not None)
        taken = FIXED_COLUMNS | {metric.lower() for metric in self._catalog.score_columns}
        types = {**others, **PARAMETER_COLUMNS}
        result: dict[str, tuple[pa.Array, str | None]] = {
            name: (pa.nulls(len(works), kind), None) for name, kind in PARAMETER_COLUMNS.items()
        }
        for name in dict.fromkeys([*(key for key in given if key not in lists), *chosen]):
            values = [params.get(name) for params in sets]
            if name in chosen:  # In place of a word such as "auto" stands the number that was chosen.
                values = [value if is_number(value) else None for value in values]
            array = _parameter_array(values)
            column = parameter_column(name, taken)
            if types.get(column, array.type) != array.type:
                column += _TYPE_SUFFIXES[array.type]
            result[column] = array, CHOSEN + name if name in chosen else None
        return result

    def _chunk(self, points: slice | NDArray[np.bool_]) -> pa.Table:
        catalog, images = self._catalog, self._catalog.images
        cells = self._cells[self._owners[points]]
        names = [
            *_MEASURED,
            "size_bytes",
            "estimated_bits",
            "backend",
            "run_id",
            *catalog.score_columns.values(),
            *self._codings.chosen,
        ]
        stored = self._codings.columns(self._owners[points], self._rungs[points], names)
        by_work = {name: values.take(cells.work) for name, values in self._by_work.items()}
        width, height, depth = np.array([(i.width, i.height, i.peak.bit_length()) for i in images])[cells.image].T
        pairs = cells.image * len(catalog.study.labels) + catalog.label_numbers(cells)
        bits = pc.if_else(
            by_work["rate_is_estimated"], stored["estimated_bits"], pc.multiply(stored["size_bytes"], 8.0)
        )
        parameters = {}
        for name, (values, chosen) in self._parameters.items():
            given = values.take(cells.work)
            parameters[name] = pc.coalesce(stored[chosen], given) if chosen else given
        return pa.table(
            {
                "study": _repeated(catalog.study.name, len(cells)),
                "split": _text([image.split for image in images]).take(cells.image),
                "image": _text([image.name for image in images]).take(cells.image),
                **{name: by_work[name] for name in ("label", "variant", "codec")},
                **parameters,
                "size_bytes": stored["size_bytes"],
                "bpp": pc.divide(bits, width * height),
                "rate_is_estimated": by_work["rate_is_estimated"],
                "estimated_bpp": pc.divide(stored["estimated_bits"], width * height),
                **{name: stored[column] for name, column in catalog.score_columns.items()},
                **{name: by_work[name] for name in SEARCH_COLUMNS},
                **{name: stored[name] for name in _MEASURED},
                "width": width.astype(np.int32),
                "height": height.astype(np.int32),
                "bit_depth": depth.astype(np.int32),
                "color": by_work["color"],
                **{name: values.take(pairs) for name, values in self._planes.items()},
                "backend": stored["backend"],
                "codec_version": by_work["codec_version"],
                "run_id": stored["run_id"],
                "schema_version": np.full(len(cells), SCHEMA_VERSION, np.int32),
            }
        )
