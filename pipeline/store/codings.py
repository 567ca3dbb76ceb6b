"""How the store's rows add up to points.

A row with no `coding` is an encoding, and has its size, its times and any scores that came with it. A row whose
`coding` is the batch of an encoding adds to that one: scores, the first decoding, or the stream. A cell may have
several codings. The one that counts is the latest that has all the wanted scores, or failing that the latest.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipeline.store.parts import CHOSEN, SCORE, Keys, Store
from pipeline.store.schema import PROCESSOR_COLUMNS, TEXT, TRACE_COLUMNS

Indices = NDArray[np.intp]

COLUMN_TYPES = {
    **TRACE_COLUMNS,
    **dict.fromkeys(["size_bytes", "coding", "decoded_crc"], pa.int64()),
    **dict.fromkeys(["encode_seconds", "decode_seconds", "estimated_bits"], pa.float64()),
    **dict.fromkeys(["missing", "differs", "decoded_fault", "backend", "run_id"], TEXT),
    **PROCESSOR_COLUMNS,
    "lossless": pa.bool_(),
}
OF_THE_ENCODING = (
    "size_bytes",
    "estimated_bits",
    "backend",
    "run_id",
    *(name for name in COLUMN_TYPES if name.startswith("encode")),
)
_OF_THE_DECODING = ("lossless", *(name for name in COLUMN_TYPES if name.startswith("decode")))
_KEYS = ("picture", "work", "batch", "rung", "coding", "lossless", "stream_sha256")
# The rows that a coding draws on. One for each score follows.
_ENCODING, _DECODING, _STREAM, _FIRST_SCORE = range(4)


@dataclass(frozen=True)
class Wanted:
    """Cells, which may repeat."""

    pictures: Keys
    works: Keys
    floors: Keys
    """Each one's first batch whose codings count."""
    aliases: Mapping[int, int]
    """The works' keys, by those that an earlier release gave them."""


def coding_of(table: pa.Table) -> Keys:
    """The batch of each row's encoding."""
    batches: Keys = pc.coalesce(column_of(table, "coding"), table["batch"]).to_numpy()
    return batches


def column_of(table: pa.Table, name: str) -> pa.ChunkedArray | pa.Array:
    """A part leaves out the columns that none of its rows has."""
    return table[name] if name in table.column_names else pa.nulls(len(table), COLUMN_TYPES.get(name, pa.float64()))


def _is_set(table: pa.Table, name: str) -> NDArray[np.bool_]:
    return np.asarray(column_of(table, name).is_valid())


class Codings:
    """The coding that counts for each wanted cell. The attributes are arrays by cell.

    `detail` is "keys" for no more than them, "points" for the rungs and `columns` too, and "logs" for those with logs.
    """

    def __init__(self, store: Store, wanted: Wanted, scores: Sequence[str], detail: str = "keys") -> None:
        self._scores = list(scores)
        self._pictures, self._works = np.unique(wanted.pictures), np.unique(wanted.works)
        self.codes = self._code(wanted.pictures, wanted.works)
        """Equal for cells of equal content."""
        heads = self._read(store, wanted, detail)
        code, coding, batch, row, rungs = heads[:, :5].T
        order = np.lexsort((batch, coding, code))
        new = np.ones(len(order), bool)
        new[1:] = (np.diff(code[order]) != 0) | (np.diff(coding[order]) != 0)
        group, starts = np.cumsum(new) - 1, order[new]
        # One row more stands for the cells that have no coding.
        sources = np.full((len(starts) + 1, _FIRST_SCORE + len(scores)), -1)
        for source, offers in enumerate(heads[order, 5:].T == 1):
            groups, first = np.unique(group[offers], return_index=True)
            sources[groups, source] = row[order[offers][first]]

        cells, cell_of = np.unique(self.codes, return_inverse=True)
        floors = np.zeros(len(cells), np.int64)
        np.maximum.at(floors, cell_of, wanted.floors)
        cell = np.searchsorted(cells, code[starts])
        usable = np.flatnonzero((sources[:-1, _ENCODING] >= 0) & (coding[starts] >= floors[cell]))
        complete = (sources[usable, _FIRST_SCORE:] >= 0).all(axis=1)
        ranked = usable[np.lexsort((-coding[starts][usable], ~complete, cell[usable]))]
        found, best = np.unique(cell[ranked], return_index=True)
        chosen = np.full(len(cells), -1)
        chosen[found] = ranked[best]
        chosen = chosen[cell_of]

        self._sources = sources[chosen]
        self.coded, self.decoded = self._sources[:, _ENCODING] >= 0, self._sources[:, _DECODING] >= 0
        self.scored = self._sources[:, _FIRST_SCORE:] >= 0
        """By cell and score."""
        self.complete = self.scored.all(axis=1)
        self.batch, self.rungs = np.append(coding[starts], 0)[chosen], np.append(rungs[starts], 0)[chosen]

    def _code(self, pictures: Keys, works: Keys) -> Indices:
        return np.searchsorted(self._pictures, pictures) * len(self._works) + np.searchsorted(self._works, works)

    def _read(self, store: Store, wanted: Wanted, detail: str) -> NDArray[np.int64]:
        """A line for each batch of each cell: its code, coding, batch, first row and rungs, and what it offers."""

        def is_needed(name: str) -> bool:
            if name.startswith(SCORE):
                return name in self._scores
            in_points = name.startswith(CHOSEN) or (name in COLUMN_TYPES and not name.endswith("_log"))
            return name in _KEYS or (detail != "keys" and in_points) or (detail == "logs" and name.endswith("_log"))

        since = int(wanted.floors.min()) if len(wanted.floors) else 0
        former, current = (pa.array(keys, pa.int64()) for keys in (wanted.aliases, wanted.aliases.values()))
        useful = pc.field("picture").isin(self._pictures) & pc.field("work").isin(self._works)
        useful &= pc.field("batch") >= since
        if detail == "keys":
            useful &= pc.field("rung") == 0
        tables, heads, offset = [], [np.empty((0, 5 + _FIRST_SCORE + len(self._scores)), np.int64)], 0
        for part in store.scan(is_needed, since=since):
            works = pc.coalesce(current.take(pc.index_in(part["work"], former)), part["work"])
            table = part.set_column(part.column_names.index("work"), "work", works).filter(useful)
            if not table.num_rows:
                continue
            first = np.flatnonzero(table["rung"].to_numpy() == 0)
            head = table.select([name for name in _KEYS if name in table.column_names]).take(first)
            code = self._code(head["picture"].to_numpy(), head["work"].to_numpy())
            facts = [code, coding_of(head), head["batch"].to_numpy(), first + offset, np.diff(first, append=len(table))]
            facts += [~_is_set(head, "coding"), _is_set(head, "lossless"), _is_set(head, "stream_sha256")]
            facts += [np.full(len(head), score in table.column_names) for score in self._scores]
            heads.append(np.stack(facts, axis=1))
            tables.append(table.drop_columns(["picture", "work", "batch", "rung"]))
            offset += len(table)
        joined = pa.concat_tables(tables, promote_options="default") if tables else pa.table({})
        del tables
        self._table = joined.unify_dictionaries().combine_chunks()
        lines = np.concatenate(heads)
        return lines[np.isin(lines[:, 0], self.codes)]

    def _take(self, name: str, source: int, cells: Indices, rungs: Indices | int) -> pa.Array:
        if name not in self._table.column_names:
            return pa.nulls(len(cells), COLUMN_TYPES.get(name, pa.float64()))
        first = self._sources[cells, source]
        return self._table[name].take(pa.array(first + rungs, mask=first < 0)).combine_chunks()

    def first_streams(self, cells: Indices) -> list[str | None]:
        """The digest of each cell's first stream, where it is known."""
        return list(self._take("stream_sha256", _STREAM, cells, 0).to_pylist())

    def points(self, cells: Indices) -> tuple[Indices, Indices]:
        """The cell and the rung of each of their points."""
        counts = self.rungs[cells]
        return np.repeat(cells, counts), np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)

    @property
    def chosen(self) -> list[str]:
        """The columns of the parameters that a codec chose."""
        names = sorted(name for name in self._table.column_names if name.startswith(CHOSEN))
        return [name for name in names if self._table[name].null_count < len(self._table)]

    def columns(self, cells: Indices, rungs: Indices, names: Sequence[str]) -> dict[str, pa.Array]:
        """Columns of the store for these points, each from the row that has it."""
        sources = dict.fromkeys(_OF_THE_DECODING, _DECODING) | {"stream_sha256": _STREAM}
        sources |= {score: _FIRST_SCORE + index for index, score in enumerate(self._scores)}
        return {
            name: self._reasons(cells, rungs)
            if name == "missing"
            else self._take(name, sources.get(name, _ENCODING), cells, rungs)
            for name in names
        }

    def differences(self, cells: Indices, rungs: Indices) -> list[pa.Array]:
        """For each score: how the stream or the pixels that it is of differed from the coding's first, if they did."""
        sources = range(_FIRST_SCORE, _FIRST_SCORE + len(self._scores)) if "differs" in self._table.column_names else ()
        return [self._take("differs", source, cells, rungs) for source in sources]

    def _reasons(self, cells: Indices, rungs: Indices) -> pa.Array:
        """A row's `missing` is `NAME: REASON; ...` for the metrics that it was scored with, wanted here or not."""
        texts = [self._take("missing", _FIRST_SCORE + index, cells, rungs) for index in range(len(self._scores))]
        codes = np.stack([text.indices.fill_null(-1).to_numpy() for text in texts], axis=1)
        gaps = np.flatnonzero((codes >= 0).any(axis=1))
        kinds, kind_of = np.unique(codes[gaps], axis=0, return_inverse=True)
        names = [score.removeprefix(SCORE).rpartition(":")[0] for score in self._scores]
        joined: list[str | None] = []
        for kind in kinds.tolist():
            found = (
                re.search(rf"(?s)(?:^|; )({re.escape(name)}: .*?)(?:; [\w.-]+: |$)", text.dictionary[code].as_py())
                for name, text, code in zip(names, texts, kind, strict=True)
                if code >= 0
            )
            joined.append("; ".join(match[1] for match in found if match) or None)
        places = np.full(len(cells), len(joined))
        places[gaps] = kind_of.ravel()
        return pa.array([*joined, None], pa.string()).dictionary_encode().take(places)
