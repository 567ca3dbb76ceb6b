"""From the cells that a study wants to what is still to do for each: encode it, or only score it."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipeline.store.codings import OF_THE_ENCODING, Codings, Indices, coding_of, column_of
from pipeline.store.parts import Store
from pipeline.store.streams import Streams
from pipeline.study.coders import Coder
from pipeline.text.phrases import curve_name
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.history import History
from pipeline.work.rows import Earlier
from pipeline.work.task import Task

Flags = NDArray[np.bool_]


@dataclass
class Plan:
    """The cells that lack a score, each content once. The arrays are by place in `pending`."""

    catalog: Catalog
    store: Store
    streams: Streams
    wanted: Cells
    stored: Cells
    pending: Cells
    lacking: Flags
    """By place and metric."""
    coded: Flags
    """It has a coding to add to."""
    kept: Flags
    """And that coding's stream."""
    decoded: Flags
    """That coding has been decoded and scored before."""
    keeps: Flags
    """A label that wants it keeps its streams."""
    _encoded: dict[int, Earlier] = field(default_factory=dict)

    @property
    def pending_points(self) -> int:
        return self.catalog.expected_points(self.pending)

    @cached_property
    def history(self) -> History:
        return History(self.catalog, self.wanted, self.store)

    @cached_property
    def _codings(self) -> Codings:
        return self.catalog.codings(self.pending, self.store, "points")

    def note_encoded(self, place: int, coding: Earlier) -> None:
        """Its stream has been stored meanwhile."""
        self._encoded[place] = coding
        self.coded[place] = self.kept[place] = True

    def encoded_in_this_run(self, places: Indices) -> int:
        return len(self._encoded.keys() & places.tolist())

    def earlier(self, places: Indices) -> dict[int, Earlier]:
        """The codings of those that have one, by their position in `places`."""
        found = {i: self._encoded[place] for i, place in enumerate(places.tolist()) if place in self._encoded}
        if before := [i for i in np.flatnonzero(self.coded[places]).tolist() if i not in found]:
            codings, own = self._codings, places[before]
            arrays = codings.columns(*codings.points(own), ["size_bytes", "stream_sha256", "decoded_crc"])
            sizes, digests, checksums = (array.to_pylist() for array in arrays.values())
            for i, place, stop in zip(before, own, np.cumsum(codings.rungs[own]), strict=True):
                rungs = slice(stop - codings.rungs[place], stop)
                found[i] = Earlier(int(codings.batch[place]), sizes[rungs], digests[rungs], checksums[rungs])
        return found

    def task(self, places: Indices, run_id: str, backend: str, number: int, *, encode_only: bool = False) -> Task:
        """For cells of one image and codec that lack the same scores. A stream that proves damaged is made again."""
        catalog, study = self.catalog, self.catalog.study
        works = [catalog.works[index] for index in self.pending.work[places]]
        streams = {}
        for i, coding in self.earlier(places).items() if self.kept[places].any() else ():
            found = [stream for stream in map(self.streams.read, coding.stream_sha256) if stream is not None]
            self.kept[places[i]] = len(found) == len(coding.stream_sha256)
            if self.kept[places[i]]:
                streams[i] = found
        metrics = [] if encode_only else compress(study.metrics, self.lacking[places[0]])
        return Task(
            image=catalog.images[self.pending.image[places[0]]],
            color=works[0].label.color,
            background=study.background,
            folder=study.folder,
            run_id=run_id,
            coder=Coder.of(works[0].label),
            grid=[work.params for work in works],
            codec_versions=[work.version for work in works],
            files=[work.files for work in works],
            curves=[curve_name(work.label.name, work.variant) for work in works],
            metrics=[metric.reference for metric in metrics],
            metric_versions=catalog.metric_versions,
            backend=backend,
            conversion=works[0].label.conversion,
            options=works[0].label.options,
            scaling=works[0].scaling,
            keep_streams=bool(self.keeps[places[0]]),
            encode_only=encode_only,
            streams=streams,
            decoded_before=bool(self.decoded[places].all()),
            number=number,
            timed=catalog.is_timed(works[0].label),
        )


def make_plan(catalog: Catalog, cells: Cells, store: Store, streams: Streams) -> Plan:
    codings = catalog.codings(cells, store)
    missing = np.flatnonzero(~codings.complete)
    first = missing[np.sort(np.unique(codings.codes[missing], return_index=True)[1])]
    keeping = np.array([catalog.keeps_streams(label) for label in catalog.study.labels])[catalog.label_numbers(cells)]
    kept = np.array([digest in streams for digest in codings.first_streams(first)], bool)
    # An encoding that was never scored, and whose stream is gone, is no use.
    coded = kept | codings.decoded[first]
    keeps = np.isin(codings.codes[first], codings.codes[keeping])
    return Plan(
        catalog,
        store,
        streams,
        cells,
        cells[codings.complete],
        cells[first],
        ~codings.scored[first],
        coded,
        kept,
        codings.decoded[first],
        keeps,
    )


def stranded_encodings(plan: Plan) -> list[tuple[int, pa.Table]]:
    """Places, each with a row for the store, that can take over an encoding which another decoder never decoded.

    Mending a `command`'s decoder changes its key, and must not cost what its encoder has done.
    """
    catalog, store = plan.catalog, plan.store
    fresh = np.flatnonzero(~plan.coded & plan.keeps)
    pictures, works = catalog.keys(plan.pending[fresh])
    waiting = {
        (picture, encoder): (place, work)
        for place, picture, work in zip(fresh.tolist(), pictures.tolist(), works.tolist(), strict=True)
        if catalog.codecs[catalog.works[plan.pending.work[place]].label.name].timed_by_programs
        and (encoder := catalog.kinship(int(plan.pending.work[place])).get("encoder"))
    }
    if not waiting:
        return []
    names = ["picture", "work", "rung", "batch", "encoder", "pixels", "stream_sha256", *OF_THE_ENCODING]
    decoded: set[tuple[int, int, int]] = set()
    found: list[pa.Table] = []
    for part in store.scan({*names, "coding", "lossless"}.__contains__, having="encoder"):
        table = part.filter(pc.field("encoder").isin([encoder for _, encoder in waiting]))
        done = table.filter(column_of(table, "lossless").is_valid())
        decoded |= set(
            zip(done["picture"].to_pylist(), done["work"].to_pylist(), coding_of(done).tolist(), strict=True)
        )
        alone = table.filter(pc.and_(column_of(table, "lossless").is_null(), column_of(table, "coding").is_null()))
        found += [
            alone.select([name for name in names if name in alone.column_names]).slice(i, 1) for i in range(len(alone))
        ]
    rows = []
    for row in sorted(found, key=lambda row: -row["batch"][0].as_py()):
        picture, work, batch, encoder, digest = (
            row[name][0].as_py() for name in ("picture", "work", "batch", "encoder", "stream_sha256")
        )
        if (picture, encoder) in waiting and (picture, work, batch) not in decoded and digest in plan.streams:
            place, work = waiting.pop((picture, encoder))
            if batch >= store.floor(catalog.works[plan.pending.work[place]].label.name):
                rows.append((place, row.drop_columns(["batch", "work"]).append_column("work", pa.array([work]))))
    return rows
