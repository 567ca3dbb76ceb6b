"""Computed work, kept by content, as rows in Parquet files. Every study of a result folder draws on it.

A row belongs to a cell: `picture`, a key of the pixels that the codec was given, and `work`, a key of the codec, its
version and its parameters. A cell's rows are always written together and in order, as `rung` 0, 1, ... of one `batch`.
A score's column is named after the metric and its version, and every row of a part that has it was scored with it.
`codings.py` says how the rows of a cell add up.

Parts are never changed, and are named after a digest of their bytes, so that any damage shows.

An empty file `KEY-BATCH.floor` says that the study or label with that key was recomputed, and uses no earlier coding.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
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
_FULL_PART_BYTES = 16 << 20
_MOST_SMALL_PARTS = 64


def content_key(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little", signed=True)


def _part_name(content: bytes | pa.Buffer) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@dataclass(frozen=True)
class _Part:
    path: Path
    fullness: float
    """From 1 on, it is merged with no other."""
    columns: tuple[str, ...]
    last_batch: int

    @property
    def scores(self) -> frozenset[str]:
        return _scores(self.columns)


def _scores(columns: Iterable[str]) -> frozenset[str]:
    return frozenset(name for name in columns if name.startswith(SCORE))


def _describe(path: Path, content: bytes | pa.Buffer) -> _Part:
    file = pq.ParquetFile(pa.BufferReader(content))
    size_bytes = sum(file.metadata.row_group(index).total_byte_size for index in range(file.num_row_groups))
    fullness = max(file.metadata.num_rows / _FULL_PART_ROWS, size_bytes / _FULL_PART_BYTES)
    return _Part(path, fullness, tuple(file.schema_arrow.names), pc.max(file.read(["batch"])["batch"]).as_py())


def _each_once(table: pa.Table) -> pa.Table:
    keys = np.stack([table[name].to_numpy() for name in ("rung", "batch", "work", "picture")])
    order = np.lexsort(keys)
    return table.take(order[np.r_[True, np.diff(keys[:, order]).any(axis=0)]])


class Store:
    """The parts in `store/`, as a study sees them. Only the folder's writer may append, compact or repair."""

    def __init__(self, folder: ResultFolder, study: str = "") -> None:
        self._folder, self._study = folder, study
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
        self._floors: dict[str, int] = {}
        for path in (folder.root / "store").glob("*.floor"):
            key, _, batch = path.stem.rpartition("-")
            if batch.isdecimal():
                self._floors[key] = max(self._floors.get(key, 0), int(batch))
        # The parts below a floor may be gone, and their numbers must not come again.
        used = [*(part.last_batch for part in self._parts), *(floor - 1 for floor in self._floors.values())]
        self._last_batch = max(used, default=0)

    def set_aside_damaged(self) -> list[Path]:
        """Move damaged parts away, and say where to. Their cells count as not computed."""
        damaged, self._damaged = self._damaged, []
        return [self._folder.set_aside(path) for path in damaged]

    def _key(self, label: str | None) -> str:
        return _part_name((self._study if label is None else f"{self._study}\0{label}").encode())

    def floor(self, label: str | None) -> int:
        """The first batch whose codings a label, or else the whole study, may use."""
        return max(self._floors.get(self._key(None), 0), self._floors.get(self._key(label), 0))

    def ignore_earlier_work(self, label: str | None = None) -> None:
        """From now on, use only what is coded from now on: for a label, or else the whole study."""
        self._floors[self._key(label)] = self._last_batch + 1

    def give_up_earlier_work(self, label: str | None = None) -> None:
        """The same for the study's later runs too, lest they fill what this one leaves undone with stale points."""
        self.ignore_earlier_work(label)
        key = self._key(label)
        floor = self._folder.root / "store" / f"{key}-{self._floors[key]}.floor"
        with self._folder.replacing(floor):
            pass
        for path in set(floor.parent.glob(f"{key}-*.floor")) - {floor}:
            path.unlink()

    def scan(self, wanted: Callable[[str], bool], *, since: int = 0, having: str = "batch") -> Iterator[pa.Table]:
        """The wanted columns of each part that has the column `having`, and a batch from `since` on."""
        for part in list(self._parts):
            if part.last_batch >= since and having in part.columns:
                try:
                    file = pq.ParquetFile(part.path)
                except FileNotFoundError:
                    continue
                with file:
                    table = file.read(list(filter(wanted, part.columns)))
                yield table

    def append(self, tables: Sequence[pa.Table]) -> int:
        """Store whole cells, each once, as one batch, and give its number. They are on disk when this returns."""
        self._last_batch += 1
        alike = defaultdict(list)
        for table in (table for table in tables if table.num_rows):
            alike[_scores(table.column_names)].append(table)
        for own in alike.values():
            table = pa.concat_tables(own, promote_options="default")
            self._write(table.append_column("batch", pa.array(np.full(table.num_rows, self._last_batch))))
        self.compact(_MOST_SMALL_PARTS)
        return self._last_batch

    def thin(self, keep: Callable[[pa.Table], NDArray[np.bool_]], *, dry_run: bool = False) -> int:
        """Drop the rows that are not to be kept, and say how many bytes that frees, or about how many it would."""
        masks = {part: keep(pq.ParquetFile(part.path).read()) for part in self._parts}
        freed = 0
        # Whole parts go first, which makes room for writing the others again.
        for part, mask in sorted(masks.items(), key=lambda item: bool(item[1].any())):
            size_bytes = part.path.stat().st_size
            if dry_run or mask.all():
                freed += round(size_bytes * (1 - mask.mean()))
                continue
            if mask.any():
                size_bytes -= self._write(pq.ParquetFile(part.path).read().filter(mask)).stat().st_size
            self._parts.remove(part)
            part.path.unlink()
            freed += size_bytes
        return freed

    def compact(self, at_least: int = 8) -> None:
        """Merge small parts with the same metrics, where there are `at_least` so many.

        The merged part is on disk before its sources go, and rows that stand twice are read once, so a crash at any
        moment loses and doubles nothing.
        """
        small = defaultdict(list)
        for part in self._parts:
            if part.fullness < 1:
                small[part.scores].append(part)
        for parts in small.values():
            if len(parts) < at_least:
                continue
            filled = np.cumsum([0] + [part.fullness for part in parts[:-1]]) // 2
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
        merged = self._write(_each_once(table))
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
