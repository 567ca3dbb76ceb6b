"""A run from start to end: images, stages, published tables."""

import shlex
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from cluster.spec import ClusterSpec
from pipeline.compare.stalls import reversed_metrics, stalled_curves
from pipeline.store.errors import StorageError
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.study.model import Study
from pipeline.study.sources import Sources, load_sources
from pipeline.tables.failures import FAILURES_SCHEMA
from pipeline.tables.honesty import estimated_rates, unproven_streams, unreached_targets
from pipeline.tables.provenance import Run, start_run, write_run
from pipeline.tables.publish import publish_points, publish_table
from pipeline.tables.results import Results
from pipeline.text.phrases import counted, first_few
from pipeline.work.catalog import Catalog
from workflows.papers.analyses import check_analysis
from workflows.render.console import command_line, note, warn
from workflows.run.computing.computation import Computation
from workflows.run.crops import make_crops
from workflows.run.stages import Stages
from workflows.run.tables import DERIVED_SCHEMAS, publish_derived_tables

# Points are published in mid-run too, so that they can be queried, but for no more than this part of the time.
_PUBLISHING_SHARE = 0.005
_LEAST_SECONDS_BETWEEN_PUBLISHING = 5.0


@dataclass(frozen=True)
class RunOptions:
    cluster: ClusterSpec = field(default_factory=ClusterSpec)
    backend: str = "auto"
    search: bool = False
    recompute: bool = False
    """Use no work that is stored so far, in this run and in the study's later ones."""
    recompute_labels: Sequence[str] = ()
    """The same for some labels alone."""

    def recomputed(self, study: Study) -> list[str | None]:
        """The labels whose stored work is given up. None stands for all."""
        labels = [self.recompute_labels] if isinstance(self.recompute_labels, str) else self.recompute_labels
        return [*(study.label(name).name for name in labels), *[None] * self.recompute]


class _Runner:
    def __init__(self, sources: Sources, folder: ResultFolder, options: RunOptions) -> None:
        self._folder, self._options, study = folder, options, sources.study
        self._catalog = Catalog(study, sources.images)
        self.run: Run = start_run(
            study,
            sources.images,
            shlex.join(["evalpipe", *command_line] if command_line else sys.argv),
            options.cluster.target,
        )
        self.run.coverage, self.run.metric_versions = sources.coverage, self._catalog.metric_versions
        for message in sources.warnings:
            self._warn(message)
        if edited := self._catalog.edited():
            self._warn(
                f"evalpipe's own code for {first_few(edited)} is edited, so those results are stored apart from the "
                "sealed version's. If the edit changes no result, `make seal` in the checkout checks that, and shares "
                "them again."
            )
        self._store = Store(folder, study.name)
        for path in self._store.set_aside_damaged():
            self._warn(f"a stored part was damaged and is now {path}. Its points are computed again.")
        for label in options.recomputed(study):
            self._store.give_up_earlier_work(label)
        self._cluster = ExitStack()
        self._computation = Computation(
            self.run, self._catalog, folder, self._store, options.cluster, options.backend, self._cluster, self._warn
        )
        self._computation.after_storing = self._publish_if_due
        self._stages = Stages(self._computation, options.search)
        self._publish_at = time.monotonic() + _LEAST_SECONDS_BETWEEN_PUBLISHING

    def _warn(self, message: str) -> None:
        self.run.warnings.append(message)
        warn(message)

    def execute(self) -> Results:
        run = self.run
        write_run(self._folder, run)
        try:
            with self._cluster:
                self._stages.run()
                self._store.compact()
                self._publish_points()
                results = Results(self._folder.root, run.resolved_study.name)
                publish_derived_tables(results)
                run.cautions += stalled_curves(results) + reversed_metrics(results)
                run.cautions += unproven_streams(results) + unreached_targets(results)
                make_crops(self._computation, results)
        except BaseException as error:
            self._stop(publish=run.computed_points > 0 and not isinstance(error, StorageError))
            raise
        finally:
            self._tell_of_streams()
        run.status, run.finished = "unfinished" if run.failures else "finished", datetime.now(UTC)
        write_run(self._folder, run)
        results.run = run
        return results

    def _tell_of_streams(self) -> None:
        computation = self._computation
        for pack, count in computation.streams.damaged.items():
            self._warn(f"{pack} is damaged, so {counted(count, 'stream')} had to be encoded again.")
        if computation.only_scored:
            note(f"{counted(computation.only_scored, 'point')} needed no encoding: their streams were kept.")
        if computation.unscored_encodings:
            note(
                f"{counted(computation.unscored_encodings, 'encoding')} could not be decoded or scored. They are kept, "
                "and the next run starts from them. If the encoder is at fault, use --recompute-label."
            )

    def _stop(self, publish: bool) -> None:
        self.run.status, self.run.finished = "stopped", datetime.now(UTC)
        with suppress(StorageError):
            if publish:
                self._publish_so_far()
                command = "The same command"
                if self._options.recomputed(self.run.resolved_study):
                    command = "`evalpipe run` without --recompute" + "-label" * (not self._options.recompute)
                note(f"{self.run.computed_points:,} new points are stored. {command} goes on from there.")
            write_run(self._folder, self.run)

    def _publish_if_due(self) -> None:
        start = time.monotonic()
        if start >= self._publish_at:
            self._publish_so_far()
            end = time.monotonic()
            self._publish_at = end + max(_LEAST_SECONDS_BETWEEN_PUBLISHING, (end - start) / _PUBLISHING_SHARE)

    def _publish_so_far(self) -> None:
        """The derived tables of an earlier run would not be those of these points."""
        for table in DERIVED_SCHEMAS:
            self._folder.remove(table, self.run.resolved_study.name)
        self._publish_points()

    def _publish_points(self) -> None:
        run, folder, name = self.run, self._folder, self.run.resolved_study.name
        run.estimated = {label: list(map(dict, found)) for label, found in self._stages.estimated.items()}
        versions = defaultdict(set)
        for work in self._catalog.works:
            versions[work.label.name].add(work.version)
        run.codec_versions = {label: sorted(found) for label, found in versions.items()}
        points = publish_points(folder, self._catalog, self._stages.cells, self._store, run.run_id, self._warn)
        failures = self._computation.failures(points.absent)
        publish_table(folder, "failures", name, failures, FAILURES_SCHEMA, run.run_id)
        run.cautions = [
            *filter(None, [estimated_rates(run.resolved_study)]),
            *points.misreadings(),
            *points.mismatches(),
        ]
        run.points, run.failures = len(points), len(failures)
        write_run(folder, run)


def run_locked(sources: Sources, folder: ResultFolder, options: RunOptions) -> Results:
    """Run a study in a folder that the caller holds for writing."""
    return _Runner(sources, folder, options).execute()


def run_study(study: Study, results: Path | str = "results", options: RunOptions | None = None) -> Results:
    """Compute what the result folder lacks of a study, and publish its points and tables there."""
    check_analysis(study)
    sources = load_sources(study)
    folder = ResultFolder(results)
    with folder.writing():
        return run_locked(sources, folder, options or RunOptions())
