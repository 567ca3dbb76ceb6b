"""Kept streams, by their SHA-256, in a few large files.

A pack `streams/NUMBER-RANDOM.pack` is a row of records: the digest, the length as 8 bytes (little-endian), and the
stream. One run appends to it, and no other ever does, so a kill or a full disk can tear only its last record, to which
no point refers yet. The `.index` beside a closed pack spares reading it through: the same 40 bytes of each record, and
then their own SHA-256. Each stream is checked as it is read.
"""

import hashlib
import os
import secrets
import struct
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pipeline.store.errors import StorageError
from pipeline.store.folder import ResultFolder

_HEAD = struct.Struct("<32sQ")
_FULL_PACK_BYTES = 256 << 20


class _Place(NamedTuple):
    pack: Path
    start: int
    size_bytes: int


def _heads(pack: Path) -> Iterator[tuple[bytes, int]]:
    with suppress(OSError):
        index = pack.with_suffix(".index").read_bytes()
        if hashlib.sha256(index[:-32]).digest() == index[-32:]:
            yield from _HEAD.iter_unpack(index[:-32])
            return
    with pack.open("rb") as file:
        end = os.fstat(file.fileno()).st_size
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            digest, size_bytes = _HEAD.unpack(head)
            if file.tell() + size_bytes > end:
                return
            file.seek(size_bytes, os.SEEK_CUR)
            yield digest, size_bytes


class Streams:
    """Only the folder's writer may `keep` or `thin`."""

    def __init__(self, folder: ResultFolder) -> None:
        self._folder, self._home = folder, folder.root / "streams"
        self._file: BinaryIO | None = None
        self._written: list[bytes] = []
        self.damaged: dict[Path, int] = {}
        """How many streams were asked for, by pack, that it no longer holds whole."""

    def _packs(self) -> list[Path]:
        return sorted(self._home.glob("[0-9]" * 8 + "-*.pack"))

    @cached_property
    def _places(self) -> dict[bytes, _Place]:
        """Of two copies the later counts, since it was made for a damaged one."""
        places = {}
        for pack in self._packs():
            start = 0
            with suppress(FileNotFoundError):  # A reader may meet `prune`.
                for digest, size_bytes in _heads(pack):
                    places[digest] = _Place(pack, start + _HEAD.size, size_bytes)
                    start += _HEAD.size + size_bytes
        return places

    def __contains__(self, sha256: str | None) -> bool:
        return sha256 is not None and bytes.fromhex(sha256) in self._places

    def __len__(self) -> int:
        return len(self._places)

    def read(self, sha256: str | None) -> bytes | None:
        """None for a stream that is not kept, or is damaged."""
        digest = bytes.fromhex(sha256 or "")
        if (place := self._places.get(digest)) is None:
            return None
        with suppress(OSError), place.pack.open("rb") as file:
            file.seek(place.start)
            if hashlib.sha256(stream := file.read(place.size_bytes)).digest() == digest:
                return stream
        self.damaged[place.pack] = self.damaged.get(place.pack, 0) + 1
        del self._places[digest]
        return None

    def keep(self, streams: Iterable[tuple[str, bytes]]) -> None:
        """Store those of the digests and streams that are new. They are on disk when this returns."""
        with self._folder.explaining_errors():
            new = False
            for sha256, stream in streams:
                if self.read(sha256) is None:
                    self._append(bytes.fromhex(sha256), stream)
                    new = True
            if new and self._file:
                os.fsync(self._file.fileno())

    def _append(self, digest: bytes, stream: bytes) -> None:
        if self._file and self._file.tell() >= _FULL_PACK_BYTES:
            self.close()
        if self._file is None:
            self._home.mkdir(exist_ok=True)
            number = max((int(pack.name[:8]) for pack in self._packs()), default=0) + 1
            self._file = (self._home / f"{number:08}-{secrets.token_hex(4)}.pack").open("xb", buffering=0)
        file, head, start = self._file, _HEAD.pack(digest, len(stream)), self._file.tell()
        try:
            for left in (memoryview(head), memoryview(stream)):
                while left:
                    left = left[file.write(left) :]
        except BaseException:
            with suppress(OSError):  # The room is better used for saying how the run ended.
                file.truncate(file.seek(start))
            raise
        self._written.append(head)
        self._places[digest] = _Place(Path(file.name), start + _HEAD.size, len(stream))

    def close(self) -> None:
        if self._file is None:
            return
        file, index, self._file, self._written = self._file, b"".join(self._written), None, []
        with self._folder.explaining_errors(), file:
            os.fsync(file.fileno())
        with suppress(StorageError), self._folder.replacing(Path(file.name).with_suffix(".index")) as sidecar:
            sidecar.write(index + hashlib.sha256(index).digest())

    def thin(self, wanted: Collection[str], *, dry_run: bool = False) -> tuple[int, int]:
        """Drop all other streams, and say how many they are and how many bytes that frees."""
        live: dict[Path, list[bytes]] = {pack: [] for pack in self._packs()}
        for digest, place in self._places.items():
            if digest.hex() in wanted:
                live[place.pack].append(digest)
        dropped, freed = len(self) - sum(map(len, live.values())), 0
        needed = {pack: sum(_HEAD.size + self._places[one].size_bytes for one in own) for pack, own in live.items()}
        # The emptiest go first, which makes room for copying from the others.
        for pack in sorted(live, key=needed.__getitem__):
            waste = pack.stat().st_size - needed[pack]
            if live[pack] and waste <= 0:
                continue
            freed += waste
            if dry_run:
                continue
            with self._folder.explaining_errors():
                for digest in live[pack]:
                    if (stream := self.read(digest.hex())) is not None:
                        self._append(digest, stream)
                if self._file:
                    os.fsync(self._file.fileno())
                pack.with_suffix(".index").unlink(missing_ok=True)
                pack.unlink()
        self.close()
        del self._places
        return dropped, freed
