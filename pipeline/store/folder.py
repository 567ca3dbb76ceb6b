"""A result folder: its layout, and Parquet files that are either whole or absent."""

import errno
import json
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from metrics.core.errors import InputError
from pipeline.aside import written_aside
from pipeline.store.errors import DamagedTableError, StorageError
from pipeline.store.lock import writer_lock
from pipeline.store.schema import SCHEMA_VERSION

_VERSION_KEY = b"evalpipe.schema_version"
_RUN_KEY = b"evalpipe.run_id"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _write_problem(root: Path, error: OSError) -> str:
    advice = "Free some space (see `evalpipe prune`)" if error.errno in _FULL else "Make the folder writable"
    return (
        f"{root}: cannot write results: {error.strerror or error}. {advice} or choose another --results folder, "
        "and run the same command again. What was stored before is whole."
    )


class ResultFolder:
    """Tables are folders of Parquet files, `points/STUDY.parquet` for one. Reading needs no lock and writes nothing."""

    def __init__(self, root: Path | str) -> None:
        self.root = Path(root).absolute()
        self._marker = self.root / "evalpipe.json"
        self._drafts = self.root / ".drafts"
        try:
            self._marker_version = int(json.loads(self._marker.read_bytes())["schema_version"])
        except (OSError, ValueError, KeyError, TypeError):
            self._marker_version = 0
        if self._marker_version > SCHEMA_VERSION:
            raise InputError(
                f"{self.root}: written by a newer evalpipe (schema {self._marker_version}; this one reads up to "
                f"{SCHEMA_VERSION}). Upgrade evalpipe."
            )

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Be the folder's only writer. Every method that writes needs this."""
        with ExitStack() as stack:
            try:
                stack.enter_context(writer_lock(self.root))
            except OSError as error:
                raise InputError(_write_problem(self.root, error)) from None
            shutil.rmtree(self._drafts, ignore_errors=True)
            if self._marker_version != SCHEMA_VERSION:
                with self.replacing(self._marker) as file:
                    file.write(json.dumps({"schema_version": SCHEMA_VERSION}).encode() + b"\n")
            yield

    @contextmanager
    def freeing(self) -> Iterator[None]:
        """Be the folder's only writer, in order to take from it. This works on a full disk."""
        with ExitStack() as stack:
            with self.explaining_errors():
                try:
                    stack.enter_context(writer_lock(self.root))
                except OSError as error:
                    if error.errno not in _FULL:
                        raise InputError(_write_problem(self.root, error)) from None
                    stack.enter_context(writer_lock(self.root, disk_is_full=True))
            shutil.rmtree(self._drafts, ignore_errors=True)
            yield

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(_write_problem(self.root, error)) from None

    @contextmanager
    def replacing(self, path: Path) -> Iterator[BinaryIO]:
        """A file of the folder, written aside where no reader of a table looks."""
        with self.explaining_errors():
            self._drafts.mkdir(exist_ok=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            with written_aside(path, self._drafts) as file:
                yield file

    def set_aside(self, path: Path) -> Path:
        """Move a damaged file out of every reader's way, and keep it."""
        target = self.root / "damaged" / f"{path.parent.name}-{path.name}.{secrets.token_hex(3)}"
        target.parent.mkdir(exist_ok=True)
        return path.replace(target)

    def path(self, table: str, name: str) -> Path:
        return self.root / table / f"{name}.parquet"

    def files(self, table: str) -> list[Path]:
        return sorted(path for path in (self.root / table).glob("*.parquet") if not path.name.startswith("."))

    def write(self, table: str, name: str, schema: pa.Schema, chunks: Iterable[pa.Table], run_id: str) -> None:
        """Replace one file of a table, marked with the run that it belongs to."""
        with (
            self.replacing(self.path(table, name)) as file,
            # Without Arrow's own schema, dictionary columns are plain strings to every reader.
            pq.ParquetWriter(file, schema, compression="zstd", store_schema=False, write_page_checksum=True) as writer,
        ):
            for chunk in chunks:
                writer.write_table(chunk, row_group_size=1 << 18)
            writer.add_key_value_metadata({_VERSION_KEY: str(SCHEMA_VERSION), _RUN_KEY: run_id})

    def remove(self, table: str, name: str) -> None:
        self.path(table, name).unlink(missing_ok=True)


@contextmanager
def opened(path: Path, text_as_dictionary: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    """A published file, with its checksums verified as it is read."""
    try:
        with pq.ParquetFile(path, read_dictionary=text_as_dictionary or None, page_checksum_verification=True) as file:
            yield file
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, pa.ArrowException) as error:
        cause = str(error).splitlines()[0]
        raise DamagedTableError(
            f"{path}: the file is damaged ({cause}). Run the study again: it is rebuilt from the stored work."
        ) from None


def run_id_of(file: pq.ParquetFile) -> str:
    metadata: Mapping[bytes, bytes] = file.metadata.metadata or {}
    return metadata.get(_RUN_KEY, b"").decode()
