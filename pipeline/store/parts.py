"""Computed work, kept by content. Every study of a result folder draws on it.

A row belongs to a cell: `picture`, a key of the pixels that the codec was given, and `work`, a key of the codec, its
version and its parameters. A cell's rows are always written together, as `rung` 0, 1, ... of one `batch`; where a cell
was stored twice, the later batch counts. A score's column is named after the metric and its version.

Parts are never changed, and are named after a digest of their bytes, so that any damage shows.

An empty file `KEY-BATCH.floor` says that the study with that key was recomputed, and uses no earlier batch.
"""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pipeline.store.folder import ResultFolder

Keys = NDArray[np.int64]

SCORE, CHOSEN = "score:", "chosen:"
"""Prefixes of columns: a metric's values, and a parameter that the codec chose."""

_FULL_PART_ROWS = 200_000
_MOST_SMALL_PARTS = 64


def content_key(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little", signed=True)


def _part_name(content: bytes | pa.Buffer) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@dataclass(frozen=True)
class _Part:
    path: Path
    rows: int
    scores: frozenset[str]
    last_batch: int


def _describe(path: Path, content: bytes | pa.Buffer) -> _Part:
    file = pq.ParquetFile(pa.BufferReader(content))
    scores = frozenset(name for name in file.schema_arrow.names if name.startswith(SCORE))
    return _Part(path, file.metadata.num_rows, scores, pc.max(file.read(["batch"])["batch"]).as_py())


def latest_rows(table: pa.Table) -> NDArray[np.intp]:
    """The rows that count, ordered by cell and rung: each cell's last batch, once."""
    picture, work, batch, rung = (table[name].to_numpy() for name in ("picture", "work", "batch", "rung"))
    order = np.lexsort((rung, -batch, work, picture))
    picture, work, batch, rung = picture[order], work[order], batch[order], rung[order]
    new_cell, new_rung = np.ones(len(order), bool), np.ones(len(order), bool)
    new_cell[1:] = (picture[1:] != picture[:-1]) | (work[1:] != work[:-1])
    new_rung[1:] = rung[1:] != rung[:-1]
    last_batch = batch[new_cell][np.cumsum(new_cell) - 1]
    return np.compress((batch == last_batch) & (new_cell | new_rung), order)


class Store:
    """The parts in `store/`, as a study sees them. Only the folder's writer may append, compact or repair."""

    def __init__(self, folder: ResultFolder, study: str = "") -> None:
        self._folder, self._study_key = folder, _part_name(study.encode())
        self._parts: list[_Part] = []
        self._damaged: list[Path] = []
        for path in folder.files("store"):
            try:
                content = path.read_bytes()
            except FileNotFoundError:  # A dry run may meet a writer that compacts.
                continue
            if _part_name(content) == path.stem:
                self._parts.append(_describe(path, content))
            else:
                self._damaged.append(path)
        self.first_batch = max(self._floors(self._study_key).values(), default=0)
        # The parts below a floor may be gone, and their numbers must not come again.
        used = [*(part.last_batch for part in self._parts), *(floor - 1 for floor in self._floors("*").values())]
        self._last_batch = max(used, default=0)

    def _floors(self, key: str) -> dict[Path, int]:
        paths = (self._folder.root / "store").glob(f"{key}-*.floor")
        return {path: int(batch) for path in paths if (batch := path.stem.rpartition("-")[2]).isdecimal()}

    def set_aside_damaged(self) -> list[Path]:
        """Move damaged parts away, and say where to. Their cells count as not computed."""
        damaged, self._damaged = self._damaged, []
        return [self._folder.set_aside(path) for path in damaged]

    def ignore_earlier_work(self) -> None:
        """From now on, read only what is appended from now on."""
        self.first_batch = self._last_batch + 1

    def give_up_earlier_work(self) -> None:
        """The same for the study's later runs too, lest they fill what this one leaves undone with stale points."""
        self.ignore_earlier_work()
        floor = self._folder.root / "store" / f"{self._study_key}-{self.first_batch}.floor"
        with self._folder.replacing(floor):
            pass
        for path in self._floors(self._study_key).keys() - {floor}:
            path.unlink()

    def read(self, scores: Sequence[str], pictures: Keys, works: Keys, *, keys_only: bool = False) -> pa.Table | None:
        """Rows that have all of `scores`, one of `pictures` and one of `works`. None if there are none.

        With `keys_only`, one row or more for each cell. Otherwise see `latest_rows`.
        """
        wanted = pc.field("picture").isin(pictures) & pc.field("work").isin(works)
        wanted &= pc.field("batch") >= self.first_batch
        if keys_only:
            wanted &= pc.field("rung") == 0
        tables = []
        for part in self._parts:
            if part.scores.issuperset(scores) and part.last_batch >= self.first_batch:
                try:
                    file = pq.ParquetFile(part.path)
                except FileNotFoundError:
                    continue
                with file:
                    useful = [name for name in file.schema_arrow.names if name in scores or name not in part.scores]
                    table = file.read(["picture", "work", "batch", "rung"] if keys_only else useful)
                tables.append(table.filter(wanted))
        tables = [table for table in tables if table.num_rows]
        return pa.concat_tables(tables, promote_options="default") if tables else None

    def append(self, tables: Sequence[pa.Table]) -> None:
        """Store whole cells, all with the same metrics. They are on disk when this returns."""
        table = pa.concat_tables(tables, promote_options="default")
        if table.num_rows:
            self._last_batch += 1
            self._write(table.append_column("batch", pa.array(np.full(table.num_rows, self._last_batch))))
            self.compact(_MOST_SMALL_PARTS)

    def compact(self, at_least: int = 8) -> None:
        """Merge small parts with the same metrics, where there are `at_least` so many.

        The merged part is on disk before its sources go, and rows that stand twice are read once, so a crash at any
        moment loses and doubles nothing.
        """
        small = defaultdict(list)
        for part in self._parts:
            if part.rows < _FULL_PART_ROWS:
                small[part.scores].append(part)
        for parts in small.values():
            if len(parts) < at_least:
                continue
            filled = np.cumsum([0] + [part.rows for part in parts[:-1]]) // (2 * _FULL_PART_ROWS)
            for index in np.unique(filled):
                self._merge([part for part, target in zip(parts, filled, strict=True) if target == index])

    def _merge(self, parts: list[_Part]) -> None:
        contents = [part.path.read_bytes() for part in parts]
        # A part that was damaged since the run began must not get a fresh digest.
        if len(parts) < 2 or any(
            _part_name(data) != part.path.stem for part, data in zip(parts, contents, strict=True)
        ):
            return
        tables = [pq.ParquetFile(pa.BufferReader(content)).read() for content in contents]
        table = pa.concat_tables(tables, promote_options="default").unify_dictionaries()
        self._parts = [part for part in self._parts if part not in parts]
        merged = self._write(table.take(latest_rows(table)))
        for part in parts:
            if part.path != merged:
                part.path.unlink(missing_ok=True)

    def _write(self, table: pa.Table) -> Path:
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, compression="zstd", write_statistics=False, write_page_checksum=True)
        content = sink.getvalue()
        path = self._folder.path("store", _part_name(content))
        with self._folder.replacing(path) as file:
            file.write(content)
        self._parts.append(_describe(path, content))
        return path
