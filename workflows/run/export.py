"""A study's streams and decoded images as files, with a manifest."""

import csv
import hashlib
import io
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from metrics.core.errors import InputError, suggestion
from metrics.core.yuv.picture import YuvPicture
from pipeline.aside import write_file
from pipeline.images.files import write_image
from pipeline.study.model import variant_name
from pipeline.tables.results import Results
from pipeline.tables.tracing import TracedPoint, Tracer
from pipeline.text.phrases import counted
from workflows.render.console import note, warn
from workflows.render.spreadsheet import inert

MANIFEST = "manifest.csv"
_FIRST_COLUMNS = ["stream", "decoded", "study", "split", "image", "label", "variant", "setting"]
_LONGEST_NAME_BYTES = 180


@dataclass
class Exported:
    streams: int = 0
    decoded: int = 0
    problems: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """The images, by label and cause."""


def _plain(text: str) -> str:
    """As a part of a file's name, on any system."""
    name = re.sub(r"[^\w.=+-]+", "_", text).lstrip(".-") or "_"
    return name.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")


class FileNames:
    """Stems that differ from each other even where case does not count."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def new(self, folder: str, name: str, setting: str) -> str:
        stem = _plain("_".join(filter(None, [name, setting.replace(", ", "_")])))
        stem = f"{_plain(folder)}/{stem}" if folder else stem
        self._counts[stem.casefold()] += 1
        return stem if (count := self._counts[stem.casefold()]) == 1 else f"{stem}~{count}"


def _chosen_images(results: Results, patterns: Sequence[str]) -> list[str]:
    chosen = [] if patterns else [image.name for image in results.run.images]
    for pattern in patterns:
        found = [
            one.name
            for one in results.run.images
            if pattern in (one.name, one.path.name) or fnmatchcase(one.name, pattern)
        ]
        if not found:
            advice = suggestion(pattern, {image.name for image in results.run.images})
            raise InputError(f"study {results.study.name} has no image {pattern!r}. {advice}")
        chosen += found
    return chosen


def _earlier_rows(manifest: Path) -> dict[str, dict[str, Any]]:
    """An earlier export's, for the files that are still there."""
    if not manifest.exists():
        return {}
    with suppress(UnicodeError, csv.Error), manifest.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file)
        if (reader.fieldnames or [])[: len(_FIRST_COLUMNS)] == _FIRST_COLUMNS:
            return {row["stream"]: row for row in reader if (manifest.parent / row["stream"]).is_file()}
    raise InputError(f"{manifest}: it is not the manifest of an export, and is left as it is. Choose another --to.")


def _write_manifest(manifest: Path, rows: list[dict[str, Any]]) -> None:
    text = io.StringIO()
    columns = list(dict.fromkeys([*_FIRST_COLUMNS, *(name for row in rows for name in row if name)]))
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: None if pd.isna(cell) else inert(cell) for name, cell in row.items()} for row in rows)
    write_file(manifest, text.getvalue().encode(errors="backslashreplace"))


class _Export:
    def __init__(self, results: Results, target: Path, decoded: bool) -> None:
        self.tracer, self.done = Tracer(results), Exported()
        self._target, self._decoded = target, decoded
        self._measured = ["size_bytes", "bpp", *(metric.name for metric in results.study.metrics), "codec_version"]
        self._names = FileNames()
        self._changed: set[str] = set()
        self.rows = _earlier_rows(target / MANIFEST)

    def _extension(self, point: TracedPoint) -> str:
        if point.row["codec"] == "command":
            return "." + str((point.label.constants | point.setting)["stream_suffix"]).removeprefix(".")
        with suppress(InputError):  # A user's module may be gone.
            return self.tracer.codec(point.label).stream_extension
        return ".bin"

    def add(self, point: TracedPoint) -> None:
        if point.label.rate_is_estimated:
            raise InputError("its rates are estimates, so it has no streams. `evalpipe view` shows its pictures.")
        stem = self._names.new(point.label.name, point.image.name, variant_name(point.setting))
        kept = self.tracer.streams.read(point.sha256)
        stream = self.tracer.encode_again(point) if kept is None else kept
        row: dict[str, Any] = {name: point.row.get(name) for name in [*_FIRST_COLUMNS, *self._measured]}
        row |= {"stream": stem + self._extension(point), "decoded": None, "setting": variant_name(point.setting)}
        row |= {"stream_sha256": hashlib.sha256(stream).hexdigest(), "kept": kept is not None}
        (self._target / stem).parent.mkdir(parents=True, exist_ok=True)
        write_file(self._target / row["stream"], stream)
        self.rows[row["stream"]] = row
        self.done.streams += 1
        if not self._decoded:
            return
        if point.label.name not in self._changed and not self.tracer.is_same_version(point):
            self._changed.add(point.label.name)
            warn(f"the codec of {point.label.name} has changed since the run, so its images may not be those scored.")
        picture = self.tracer.decode(point, stream)
        # PNG holds only whole numbers of bits.
        extension = ".png" if picture.peak == (1 << picture.bit_depth) - 1 else ".pnm"
        extension = ".y4m" if isinstance(picture, YuvPicture) else extension
        write_image(self._target / f"{stem}.decoded{extension}", picture)
        row["decoded"] = f"{stem}.decoded{extension}"
        self.done.decoded += 1


def export(results: Results, target: Path, labels: Sequence[str], images: Sequence[str], *, decoded: bool) -> Exported:
    """Write the points of these labels and images, or of all. A stream that is not kept is encoded again, here."""
    chosen = [results.study.label(name) for name in dict.fromkeys(labels)] or results.study.labels
    names, work = _chosen_images(results, images), _Export(results, target, decoded)
    points = sorted(
        (one for label in chosen for one in work.tracer.points(label, names)), key=lambda one: one.image.name
    )
    if lacking := [point.row["encode_seconds"] for point in points if point.sha256 not in work.tracer.streams]:
        seconds = round(pd.Series(lacking, dtype=float).sum())
        took = f", which took {timedelta(seconds=seconds)} before" * bool(seconds)
        note(f"Encoding {counted(len(lacking), 'point')} again, for want of a kept stream{took}.")
    target.mkdir(parents=True, exist_ok=True)
    try:
        for point in points:
            try:
                work.add(point)
            except InputError as error:
                work.done.problems.setdefault((point.label.name, str(error)), []).append(point.image.name)
    finally:
        _write_manifest(target / MANIFEST, list(work.rows.values()))
    return work.done
