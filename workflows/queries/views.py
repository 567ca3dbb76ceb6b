"""A result folder's tables as DuckDB views.

DuckDB never touches the files. Each is opened here once and read through Arrow, so a run that replaces it in mid-query
changes nothing, its checksums are verified, and the folder's name is never part of any SQL.
"""

import os
from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds

from metrics.core.errors import InputError
from pipeline.store.errors import DamagedTableError
from pipeline.store.folder import ResultFolder, opened, run_id_of
from pipeline.store.schema import ADDED_COLUMNS, PARAMETER_COLUMNS, TEXT, table_schema

VIEWS = {
    "points": "one row for each R/D point of each study",
    "bd": "BD values by image, curve and metric, against the study's anchor",
    "bd_of_means": "BD values of mean curves, ours and published ones, against the study's anchor",
    "optima": "each image's best setting of a grid",
    "estimates": "the mean of the optima",
    "gains": "what optima and estimates save, by image",
    "runs": "every run, with its provenance",
    "failures": "parameter sets that gave no point in each study's last run",
    "images": "the images of each study",
    "nightly": "each night's comparison with its baseline",
    "nightly_points": "each night's points",
}
_OF_A_RUN = ("bd", "bd_of_means", "optima", "estimates", "gains", "failures")
_OPTIONAL = ("nightly", "nightly_points")
# Smaller files are read at once, since a folder may hold more of them than a process may keep open.
_LARGE_FILE_BYTES = 1 << 20
_FORMAT = ds.ParquetFileFormat(
    default_fragment_scan_options=ds.ParquetFragmentScanOptions(page_checksum_verification=True, pre_buffer=False)
)
_IMAGE_FIELDS = (
    '[{"name": "VARCHAR", "split": "VARCHAR", "path": "VARCHAR", "width": "INTEGER", "height": "INTEGER", '
    '"channels": "INTEGER", "peak": "INTEGER", "digest": "VARCHAR", "notes": ["VARCHAR"]}]'
)


def _strict_json(column: str) -> str:
    """A path that is not UTF-8 is stored with lone surrogates, which DuckDB refuses. They become their own spelling."""
    return rf"regexp_replace({column}, '(\\\\|\\ud[89ab]..\\ud...)|(\\)(udc..)', '\1\2\2\3', 'g') AS {column}"


def _empty_schema(table: str) -> pa.Schema:
    """The imports are slow, and needed only for a table that has no file yet."""
    if table == "points":
        always = table_schema(
            text="study split image label variant codec missing color luma_conversion backend codec_version run_id",
            numbers="bpp encode_seconds decode_seconds",
            counts="size_bytes",
        )
        small = [(name, pa.int32()) for name in ("width", "height", "bit_depth", "schema_version")]
        parameters = [(name, pa.string() if kind == TEXT else kind) for name, kind in PARAMETER_COLUMNS.items()]
        return pa.schema([*always, *small, *parameters, ("lossless", pa.bool_()), *ADDED_COLUMNS.items()])
    if table == "runs":
        from pipeline.tables.provenance import RUNS_SCHEMA

        return RUNS_SCHEMA
    from pipeline.tables.failures import FAILURES_SCHEMA
    from workflows.run.tables import DERIVED_SCHEMAS

    return pa.schema([("study", pa.string()), *(DERIVED_SCHEMAS | {"failures": FAILURES_SCHEMA})[table]])


class Views:
    """The views of one folder, in one schema of a connection."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, schema: str, root: Path | str) -> None:
        self._connection, self._schema, self._folder = connection, schema, ResultFolder(root)
        self._opened: dict[str, dict[Path, ds.ParquetFileFragment]] = {}
        if not self._folder.root.is_dir():
            raise InputError(f"{self._folder.root}: there is no such result folder. Run a study, or name another.")
        connection.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")

    @property
    def names(self) -> list[str]:
        return [name for name in VIEWS if name not in _OPTIONAL or self._folder.files(name)]

    def _files(self, table: str) -> dict[Path, ds.ParquetFileFragment]:
        if table not in self._opened:
            files = {}
            for path in self._folder.files(table):
                with suppress(FileNotFoundError):  # A run removed it.
                    files[path] = _open(path)
            self._opened[table] = files
        return self._opened[table]

    @cached_property
    def _current_runs(self) -> dict[str, str]:
        """The run that published each study's points."""
        return {path.stem: run_id_of(file) for path, file in self._files("points").items()}

    def _select(self, table: str) -> str:
        alike: dict[pa.Schema, list[ds.ParquetFileFragment]] = defaultdict(list)
        for path, file in self._files(table).items():
            # A run that is going, or was killed, may leave the last run's table beside its own points.
            if table not in _OF_A_RUN or run_id_of(file) == self._current_runs.get(path.stem):
                # Arrow reads a few fragments ahead, so small ones keep the memory down.
                alike[file.physical_schema.remove_metadata()] += file.split_by_row_group()
        sources = [ds.FileSystemDataset(files, schema, _FORMAT) for schema, files in alike.items()]
        if (
            table.endswith("points")
            and not any(ADDED_COLUMNS.keys() <= set(schema.names) for schema in alike)
            and alike
        ):
            sources.append(
                pa.schema(ADDED_COLUMNS).empty_table()
            )  # An earlier version's folder has today's columns too.
        selects = []
        for index, source in enumerate(sources or [_empty_schema(table).empty_table()]):
            self._connection.register(name := f"_{self._schema}_{table}_{index}", source)
            selects.append(f"FROM {name}")
        return " UNION ALL BY NAME ".join(selects)

    def create(self, name: str) -> None:
        if name == "images":
            self.create("runs")
            select = (
                "SELECT study, one.name AS image, one.* EXCLUDE (name) FROM (SELECT study, "
                f"unnest(from_json(images, '{_IMAGE_FIELDS}')) AS one FROM {self._schema}.runs WHERE is_current)"
            )
        elif name == "runs":
            current = f"_{self._schema}_current_runs"
            self._connection.register(current, pa.table({"id": pa.array(self._current_runs.values(), pa.string())}))
            select = (
                f"SELECT * REPLACE ({_strict_json('images')}, {_strict_json('resolved_study')}), "
                f"run_id IN (FROM {current}) AS is_current FROM ({self._select(name)})"
            )
        elif name.endswith("points"):
            known = "coalesce(rate_is_estimated, false) AS rate_is_estimated"
            select = f"SELECT * REPLACE ({known}) FROM ({self._select(name)})"
        else:
            select = self._select(name)
        self._connection.execute(f"CREATE OR REPLACE VIEW {self._schema}.{name} AS {select}")

    def verify(self) -> None:
        """Raise `DamagedTableError` for the first damaged file among those in use."""
        for path in (path for files in self._opened.values() for path in files):
            with suppress(FileNotFoundError), opened(path) as file:
                for group in range(file.num_row_groups):
                    file.read_row_group(group)


def _open(path: Path) -> ds.ParquetFileFragment:
    source = pa.OSFile(os.fsencode(path))
    try:
        file = _FORMAT.make_fragment(source if source.size() > _LARGE_FILE_BYTES else pa.py_buffer(source.read()))
        file.ensure_complete_metadata()
    except (OSError, pa.ArrowException) as error:
        raise DamagedTableError(
            f"{path}: the file is damaged ({str(error).splitlines()[0]}). Move it away, and run its study again."
        ) from None
    return file


def estimated_labels(root: Path | str) -> list[str]:
    """Those with estimated rates, in any study. The files' statistics show where to look."""
    labels: list[str] = []
    for path in ResultFolder(root).files("points"):
        with suppress(DamagedTableError, FileNotFoundError):
            if "rate_is_estimated" in (file := _open(path)).physical_schema.names:
                labels += (
                    file.to_table(columns=["label"], filter=ds.field("rate_is_estimated"))["label"].unique().to_pylist()
                )
    return list(dict.fromkeys(labels))
