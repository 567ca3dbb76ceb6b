"""Taking from the store what the published points do not rest on."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.store.codings import coding_of, column_of
from pipeline.store.folder import ResultFolder, opened
from pipeline.store.parts import Store, content_key
from pipeline.store.streams import Streams
from pipeline.tables.provenance import Run, read_run
from pipeline.tables.results import Results, stored_studies

Marks = NDArray[np.uint64]
Flags = NDArray[np.bool_]

_FACTS = ("run_id", "size_bytes", "encode_seconds")


@dataclass(frozen=True)
class Freed:
    points: int
    streams: int
    size_bytes: int


def _marks(**columns: Any) -> Marks:
    """One number for each row. Should two rows share one by chance, that only keeps what could have gone."""
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(columns), index=False))


def _point_marks(pictures: NDArray[np.int64], table: pa.Table) -> Marks:
    """What a published point and its encoding in the store have in common. It needs no codec to be at hand."""
    run_id, size_bytes, seconds = (column_of(table, name) for name in _FACTS)
    numbers = {"size": size_bytes.fill_null(-1), "seconds": seconds.fill_null(-1)}
    run = run_id.to_pandas().astype("category")
    return _marks(picture=pictures, run=run, **{name: np.asarray(values) for name, values in numbers.items()})


def _coding_marks(table: pa.Table) -> Marks:
    return _marks(picture=table["picture"].to_numpy(), work=table["work"].to_numpy(), coding=coding_of(table))


def _published(folder: ResultFolder) -> Marks:
    marks = [np.empty(0, np.uint64)]
    for study in stored_studies(folder):
        images = Results(folder.root, study).run.images
        keys = np.array(
            [[content_key(image.key_text("luma")), content_key(image.key_text("ycbcr"))] for image in images], np.int64
        )
        names = pd.Index([image.name for image in images])
        keys, names = keys[~names.duplicated()], names.unique()
        with opened(folder.path("points", study), ["image", "color", "run_id"]) as file:
            for group in range(file.num_row_groups):
                points = file.read_row_group(group, ["image", "color", *_FACTS])
                in_color = (points["color"].to_pandas() != "luma").to_numpy(int)
                marks.append(_point_marks(keys[names.get_indexer(points["image"].to_pandas()), in_color], points))
    return np.unique(np.concatenate(marks))


def unfinished_runs(folder: ResultFolder) -> list[Run]:
    """Each study's last run, if it was cut short, or if it had failures and the study's points are still there."""
    runs = sorted((read_run(folder, path.stem) for path in folder.files("runs")), key=lambda run: run.started)
    last, published = {run.resolved_study.name: run for run in runs}, stored_studies(folder)
    return [
        run
        for name, run in last.items()
        if run.status in ("running", "stopped") or (run.failures and name in published)
    ]


def _pictures_in_work(folder: ResultFolder) -> list[int]:
    """Work on these may be wanted though no point shows it: an encoding that awaits its scores, say."""
    digests = []
    for run in unfinished_runs(folder):
        failures = (
            Results(folder.root, run.resolved_study.name).table("failures") if run.status == "unfinished" else None
        )
        failed = None if failures is None else set(failures["image"])
        digests += [
            d
            for one in run.images
            if failed is None or one.name in failed
            for d in (one.key_text("ycbcr"), one.key_text("luma"))
        ]
    return list(map(content_key, digests))


def _free(folder: ResultFolder, spared: Callable[[pa.Table], Flags], *, dry_run: bool) -> Freed:
    store, published = Store(folder), _published(folder)
    columns = {"picture", "work", "batch", "coding", "stream_sha256", *_FACTS}.__contains__
    used, points = [np.empty(0, np.uint64)], 0
    for part in store.scan(columns):
        encodings = part.filter(column_of(part, "coding").is_null())
        wanted = spared(encodings) | _among(_point_marks(encodings["picture"].to_numpy(), encodings), published)
        used.append(np.unique(_coding_marks(encodings)[wanted]))
        points += int((~wanted).sum())
    codings = np.unique(np.concatenate(used))

    def keep(part: pa.Table) -> Flags:
        return _among(_coding_marks(part), codings)

    digests: set[str] = set()
    for part in store.scan(columns, having="stream_sha256"):
        digests.update(part["stream_sha256"].filter(keep(part)).to_pylist())
    # Streams first: they are the bulk, and a point whose stream is gone is still whole.
    streams, size_bytes = Streams(folder).thin(digests, dry_run=dry_run)
    return Freed(points, streams, size_bytes + store.thin(keep, dry_run=dry_run))


def _among(marks: Marks, ordered: Marks) -> Flags:
    return np.asarray(np.searchsorted(ordered, marks, "right") > np.searchsorted(ordered, marks))


def free_unused(folder: ResultFolder, *, dry_run: bool = False) -> Freed:
    """Drop the codings, scores and streams that no study's current points rest on."""
    pictures = _pictures_in_work(folder)
    return _free(folder, lambda rows: np.isin(rows["picture"].to_numpy(), pictures), dry_run=dry_run)


def free_work_of(folder: ResultFolder, run_ids: Collection[str]) -> Freed:
    """The same, but only of what these runs encoded."""
    return _free(folder, lambda rows: ~rows["run_id"].to_pandas().isin(list(run_ids)).to_numpy(), dry_run=False)


def free_streams(folder: ResultFolder, *, dry_run: bool = False) -> Freed:
    """Drop every stream, and no point."""
    return Freed(0, *Streams(folder).thin((), dry_run=dry_run))
