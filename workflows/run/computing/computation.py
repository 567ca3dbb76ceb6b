"""Getting cells into the store: plan what is missing, run it on the cluster, and store each result as it arrives."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cluster.session import Hints, Outcome, Session, open_session
from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from pipeline.store.codings import Indices
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.store.streams import Streams
from pipeline.study.model import variant_name
from pipeline.tables.failures import FAILURES_SCHEMA
from pipeline.tables.provenance import Run, storable
from pipeline.work.backend import explain_backend
from pipeline.work.batches import Batch
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.plan import Plan, make_plan, stranded_encodings
from pipeline.work.rows import Earlier, stored_rows
from pipeline.work.task import Measured, Task, TaskResult, run_task
from workflows.render.console import note, warn
from workflows.run.computing.agenda import Agenda
from workflows.run.computing.forewarnings import (
    too_long,
    untracked_files,
    untracked_scripts,
    with_memory,
    with_patience,
)
from workflows.run.computing.progress import Progress
from workflows.run.computing.second_tries import SecondTries
from workflows.run.computing.trials import Trials
from workflows.run.computing.warming import warm_up


class ProbeError(InputError):
    """A codec failed every trial."""


def on_gpus(cluster: ClusterSpec, backend: str) -> bool:
    """Whether every worker is known to compute on a GPU."""
    has_gpus = cluster.target == "cuda" or (cluster.target == "slurm" and cluster.site.gpus > 0)
    return backend == "cuda" or (backend == "auto" and has_gpus)


class Computation:
    """The cluster starts with the first task, so a run with nothing to compute needs none. `stack` closes it."""

    def __init__(
        self,
        run: Run,
        catalog: Catalog,
        folder: ResultFolder,
        store: Store,
        cluster: ClusterSpec,
        backend: str,
        stack: ExitStack,
        on_warning: Callable[[str], None],
    ) -> None:
        self.catalog, self.store, self.streams = catalog, store, Streams(folder)
        stack.callback(self.streams.close)
        self.only_scored = self.unscored_encodings = 0
        """Points whose stream an earlier run had kept, and failed ones whose stream is kept."""
        self._warn = on_warning
        self._misread: set[str] = set()
        self._checks: list[Callable[[Plan], list[str]]] = [
            untracked_scripts,
            untracked_files,
            partial(too_long, cluster=cluster),
        ]
        self.after_storing: Callable[[], None] = lambda: None
        self._run, self._folder, self._cluster, self._backend, self._stack = run, folder, cluster, backend, stack
        self._session: Session | None = None
        self._causes: dict[tuple[int, int], tuple[str, str | None]] = {}
        self.progress, self._is_warm = Progress(), False

    @property
    def session(self) -> Session:
        if self._session is None:
            session = open_session(
                with_patience(with_memory(self._cluster, self.catalog), self.catalog.study),
                folder=self._folder.root / "logs",
                name=self._run.run_id,
                shared_paths=sorted({image.path for image in self.catalog.images}),
                worker_check=partial(explain_backend, self._backend),
                preload=[run_task.__module__],
            )
            self._session = self._stack.enter_context(session)
            self._second_tries = SecondTries(self._session)
            self._stack.callback(self._tell_of_hosts)
            if self._backend == "auto":
                self._stack.callback(self._tell_backends)
            self._stack.callback(self.progress.close)
        return self._session

    @property
    def worker_setting(self) -> tuple[str, str]:
        """The run's id and the backend, by which a worker finds the codecs that it has loaded."""
        return self._run.run_id, self._backend

    def _tell_of_hosts(self) -> None:
        for line in self._second_tries.summary():
            self._warn(line)

    def _tell_backends(self) -> None:
        for choice, count in Counter(worker.check for worker in self.session.workers_seen()).items():
            note(f"backend: {choice}, on {count} worker{'s' * (count != 1)}")

    def compute(self, cells: Cells, title: str, *, searching: bool = False) -> None:
        """Afterwards each cell is stored, or has failed. What failed in this run is not tried again in it.

        While `searching`, a value that a program refuses does not show that the program is broken.
        """
        if self._causes:
            cells = cells[np.array([key not in self._causes for key in self._keys(cells)], bool)]
        plan = make_plan(self.catalog, cells, self.store, self.streams)
        if stranded := stranded_encodings(plan):
            self.store.append([row for _, row in stranded])
            plan = make_plan(self.catalog, cells, self.store, self.streams)
        for check in list(self._checks):
            for message in check(plan):
                self._warn(message)
                self._checks.remove(check)
        if not len(plan.pending):
            return
        self.progress.title = title
        self.progress.add(plan.pending_points)
        session = self.session
        gpu = on_gpus(self._cluster, self._backend)
        agenda = Agenda(
            plan, self._run.run_id, self._backend, lambda: max(session.capacity, session.status().workers), gpu
        )
        trials, refusal = Trials(plan), None
        agenda.put_first(*trials.first)
        while agenda:
            for outcomes in session.run(run_task, agenda, partial(self._hints, plan, agenda)):
                self._take_in(plan, agenda, trials, outcomes)
                if refusal is None and not searching and (place := trials.lost()) is not None:
                    refusal = self._refusal(plan, place)
                    if agenda.long_tasks_out:
                        note(f"{str(refusal).splitlines()[0]} Waiting to store what is running; Ctrl-C stops at once.")
                if refusal:
                    agenda.clear()
                    if not agenda.long_tasks_out:
                        raise refusal
                status = session.status()
                if not (outcomes or self._is_warm) and status.workers:
                    self._is_warm = True
                    warm_up(self.catalog, shares_cache=self._cluster.target == "local")
                self.progress.show(status, partial(agenda.seconds_left, status.workers))

    def _hints(self, plan: Plan, agenda: Agenda, task: Task) -> Hints:
        batch = agenda.batch_of(task)
        avoid = self._second_tries.avoided(next(self._keys(plan.pending[batch.places[:1]])))
        return Hints(None if batch.guessed else batch.seconds, avoid)

    def _keys(self, cells: Cells) -> Iterator[tuple[int, int]]:
        pictures, works = self.catalog.keys(cells)
        return zip(pictures.tolist(), works.tolist(), strict=True)

    def _refusal(self, plan: Plan, place: int) -> ProbeError:
        first = self.failures(plan.pending[place : place + 1]).iloc[0]
        return ProbeError(
            f"[codecs.{first.label}] failed every trial. On {first.image}: {first.cause}\n"
            f"It ran in {self.catalog.study.folder} with {first.parameters}. Mend it and run the study again."
        )

    def _take_in(self, plan: Plan, agenda: Agenda, trials: Trials, outcomes: list[Outcome[Task, TaskResult]]) -> None:
        """Store the results, streams first, and see to what follows from them."""
        ended = [(agenda.ended(outcome.task), outcome) for outcome in outcomes]
        done = [(batch, one.task, one.result) for batch, one in ended if one.result is not None]
        rows = self._rows(plan, done)
        if rows:
            self.streams.keep(stream for _, _, result in done for stream in result.streams.items())
            number = self.store.append(rows)
            for table in rows:
                plan.history.learn(table)
            for batch, task, result in done:
                self._count(plan, batch, task, result)
                encoded = result.unscored.columns
                for row, index in enumerate(result.unscored.index.tolist()):
                    place = int(batch.places[index])
                    if not plan.coded[place]:
                        size_bytes, digest = encoded["size_bytes"][row], encoded["stream_sha256"][row]
                        plan.note_encoded(place, Earlier(number, [size_bytes], [digest], [None]))
                    if index not in result.failures:
                        agenda.put_first(np.array([place]))
                        self.progress.encoded += 1
                for index in set(result.scored.index.tolist()):
                    trials.passed(batch.places[index])
            agenda.learnt_from([batch for batch, _, _ in done])
        for batch, outcome in ended:
            causes = outcome.result.failures if outcome.result else self._try_again(plan, agenda, batch, outcome)
            keys, again = list(self._keys(plan.pending[batch.places])), []
            if outcome.result:
                good = (key for index, key in enumerate(keys) if index not in causes)
                self._second_tries.passed(good, outcome.worker, all_of_its_task=not causes)
            for index, cause in causes.items():
                place = int(batch.places[index])
                if self._second_tries.is_due(keys[index], outcome.worker, cause):
                    again.append(place)
                    continue
                self._record(plan.pending[place : place + 1], cause, outcome.host)
                self.unscored_encodings += bool(plan.kept[place])
                agenda.bring_forward(trials.failed(place))
            if again:
                agenda.put_first(np.array(sorted(again)))
            if outcome.result:
                self._run.hosts = sorted({*self._run.hosts, *filter(None, [outcome.host])})
                self._run.backends = sorted({*self._run.backends, outcome.result.backend})
        if rows:
            self.after_storing()

    def _rows(self, plan: Plan, done: list[tuple[Batch, Task, TaskResult]]) -> list[pa.Table]:
        """Like tasks share a table, since making one costs far more than a few rows do."""
        alike: dict[tuple[Any, ...], list[tuple[Indices, Measured]]] = {}
        for batch, _, result in done:
            earlier = plan.earlier(batch.places)
            label = self.catalog.works[plan.pending.work[batch.places[0]]].label.name
            rungs = Counter(result.scored.index.tolist()) if earlier else Counter[int]()
            for index in (index for index, known in earlier.items() if rungs[index] not in (0, len(known.size_bytes))):
                # A ladder has come out with other rungs than its stored coding's.
                result.failures[index] = f"it gave other points than the stored ones. Use --recompute-label {label}."
            for points in (result.scored.without(result.failures), result.unscored.without(earlier)):
                if len(points.index):
                    kind = result.backend, label, bool(earlier), *points.columns, *points.scores
                    alike.setdefault(kind, []).append((batch.places, points))
        tables = []
        for (backend, *_), parts in alike.items():
            places = np.concatenate([own for own, _ in parts])
            points = Measured.joined([one for _, one in parts], [len(own) for own, _ in parts])
            tables.append(
                stored_rows(self.catalog, plan.pending[places], points, plan.earlier(places), self._run.run_id, backend)
            )
        return tables

    def _count(self, plan: Plan, batch: Batch, task: Task, result: TaskResult) -> None:
        index = result.scored.without(result.failures).index
        places = batch.places[np.unique(index)]
        self._run.computed_points += len(index)
        for row, fault in enumerate(result.scored.columns.get("decoded_fault", ())):
            # The run's end says it again, but may be days away.
            label = self.catalog.works[plan.pending.work[batch.places[result.scored.index[row]]]].label.name
            if fault and label not in self._misread:
                self._misread.add(label)
                warn(f"the output of {label} {fault}. The run goes on.")
        new = plan.encoded_in_this_run(places)
        self.progress.encoded -= new
        self.only_scored += int(np.isin(index, list(task.streams)).sum()) - new
        # A ladder may have fewer rungs than were expected.
        self.progress.add(len(index) - self.catalog.expected_points(plan.pending[places]))
        self.progress.advance(len(index))

    def _try_again(
        self, plan: Plan, agenda: Agenda, batch: Batch, outcome: Outcome[Task, TaskResult]
    ) -> dict[int, str]:
        """Put a task that gave nothing back in smaller parts. If there are none, give each cell's cause."""
        works = [self.catalog.works[index] for index in plan.pending.work[batch.places]]
        shared = [self.catalog.codecs[work.label.name].shared_work(work.params) for work in works]
        # One bad parameter set may have taken the others down. Those that share work stay together.
        if cuts := [i for i in range(1, len(works)) if shared[i] is None or shared[i] != shared[i - 1]]:
            agenda.put_first(*np.split(batch.places, [cuts[len(cuts) // 2]]))
        elif outcome.died and agenda.can_divide(batch):  # It may have been the decoder or a metric.
            agenda.put_first(batch.places, encode_only=True)
        else:
            if outcome.out_of_time:
                self._warn(f"{self.catalog.cell_name(plan.pending[batch.places])}: {outcome.error}")
            return dict.fromkeys(range(len(works)), outcome.error or "the task gave no result")
        return {}

    def _record(self, cells: Cells, cause: str, host: str | None) -> None:
        self._causes |= dict.fromkeys(self._keys(cells), (storable(cause), host))
        self.progress.advance(self.catalog.expected_points(cells), failed=len(cells))

    def failures(self, absent: Cells) -> pd.DataFrame:
        """Those of the cells without points that failed in this run, under every name that they have."""
        rows = []
        for image_index, work_index, key in (
            zip(absent.image, absent.work, self._keys(absent), strict=True) if self._causes else ()
        ):
            if key in self._causes:
                image, work = self.catalog.images[image_index], self.catalog.works[work_index]
                codec = self.catalog.codecs[work.label.name]
                given = {k: v for k, v in work.params.items() if v is not None and k not in codec.list_parameters}
                given |= {"scale": work.scaling.factor} if work.label.options.scale else {}
                cause, host = self._causes[key]
                names = (self._run.run_id, image.split, image.name, work.label.name, work.variant, codec.name)
                rows.append((*names, variant_name(given), host, cause))
        return pd.DataFrame(rows, columns=FAILURES_SCHEMA.names)
