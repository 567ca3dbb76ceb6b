"""Getting cells into the store: plan what is missing, run it on the cluster, and store each result as it arrives."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
import pandas as pd

from cluster.session import Session, open_session
from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.store.schema import table_schema
from pipeline.study.model import variant_name
from pipeline.tables.points import stored_rows
from pipeline.tables.provenance import Run, storable
from pipeline.work.backend import explain_backend
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.plan import Plan, make_plan, make_task
from pipeline.work.task import Task, TaskResult, run_task
from workflows.render.console import note
from workflows.run.progress import Progress

FAILURES_SCHEMA = table_schema(text="run_id split image label variant codec parameters host cause")


class ProbeError(InputError):
    """A codec failed every trial before its sweep."""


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
    ) -> None:
        self.catalog, self.store = catalog, store
        self.after_storing: Callable[[], None] = lambda: None
        self._run, self._folder, self._cluster, self._backend, self._stack = run, folder, cluster, backend, stack
        self._session: Session | None = None
        self._causes: dict[tuple[int, int], tuple[str, str | None]] = {}
        self.progress = Progress()

    @property
    def session(self) -> Session:
        if self._session is None:
            session = open_session(
                self._cluster,
                folder=self._folder.root / "logs",
                name=self._run.run_id,
                shared_paths=sorted({image.path for image in self.catalog.images}),
                worker_check=partial(explain_backend, self._backend),
            )
            self._session = self._stack.enter_context(session)
            if self._backend == "auto":
                self._stack.callback(self._tell_backends)
            self._stack.callback(self.progress.close)
        return self._session

    def _tell_backends(self) -> None:
        for choice, count in Counter(worker.check for worker in self.session.workers_seen()).items():
            note(f"backend: {choice}, on {count} worker{'s' * (count != 1)}")

    def compute(self, cells: Cells, title: str) -> None:
        """Afterwards each cell is stored, or has failed."""
        plan = self._plan(cells)
        if not len(plan.pending):
            return
        self.progress.title = title
        self.progress.add(plan.pending_points)
        if self._probe(cells, plan.pending):
            plan = self._plan(cells)
        self._run_batches(plan.batches(self.session.capacity, gpu=on_gpus(self._cluster, self._backend)))

    def _plan(self, cells: Cells) -> Plan:
        """What failed in this run is not tried again in it."""
        if self._causes:
            cells = cells[np.array([key not in self._causes for key in self._keys(cells)], bool)]
        return make_plan(self.catalog, cells, self.store)

    def _keys(self, cells: Cells) -> Iterator[tuple[int, int]]:
        pictures, works = self.catalog.keys(cells)
        return zip(pictures.tolist(), works.tolist(), strict=True)

    def _probe(self, cells: Cells, pending: Cells) -> bool:
        """Try each outside program that has no points yet on one cell, and on two more if that fails.

        The trial runs on a worker, where the program will, and its point is kept. Says whether any was tried.
        """
        trials = {}
        for label in self.catalog.study.labels:
            if self.catalog.codecs[label.codec].probed:
                own = np.array([work.label.name == label.name for work in self.catalog.works])
                waiting = pending[own[pending.work]]
                if len(waiting) and not make_plan(self.catalog, cells[own[cells.work]], self.store).stored_points:
                    last = len(waiting) - 1
                    trials[label.name] = [waiting[i : i + 1] for i in dict.fromkeys([0, last, last // 2 + (last > 2)])]
        self._run_batches(trial[0] for trial in trials.values())
        self._run_batches(cell for trial in trials.values() if self._cause(trial[0]) for cell in trial[1:])
        for name, trial in trials.items():
            if all(map(self._cause, trial)):
                first = self.failures(trial[0]).iloc[0]
                raise ProbeError(
                    f"[codecs.{name}] failed every trial before its sweep. On {first.image}: {first.cause}\n"
                    f"It ran in {self.catalog.study.folder} with {first.parameters}. Mend it and run the study again."
                )
        return bool(trials)

    def _cause(self, cell: Cells) -> str | None:
        return self._causes.get(next(self._keys(cell)), (None,))[0]

    def _run_batches(self, batches: Iterable[Cells]) -> None:
        # One bad parameter set may have taken a whole task down, so a failed task is run again in halves.
        while halves := self._run_tasks(make_task(self.catalog, batch, self._backend) for batch in batches):
            batches = halves

    def _run_tasks(self, tasks: Iterable[Task]) -> list[Cells]:
        halves = []
        for outcomes in self.session.run(run_task, tasks):
            rows = []
            for outcome in outcomes:
                image, works = outcome.task.cells
                cells = Cells(np.full(len(works), image), np.array(works))
                if outcome.result is not None:
                    rows.append(stored_rows(self.catalog, cells, outcome.result, self._run.run_id))
                    self._count(cells, outcome.result, outcome.host)
                elif parts := self._halves(cells):
                    halves += parts
                else:
                    self._record(cells, outcome.error or "the task gave no result", outcome.host)
                    self.progress.advance(self.catalog.expected_points(cells))
            if rows:
                self.store.append(rows)
                self._run.computed_points += sum(table.num_rows for table in rows)
                self.after_storing()
            self.progress.show(self.session.status())
        return halves

    def _halves(self, cells: Cells) -> list[Cells]:
        """Two tasks, cut between groups of shared work. None if it is all one group."""
        works = [self.catalog.works[index] for index in cells.work]
        shared = [self.catalog.codecs[work.label.codec].shared_work(work.params) for work in works]
        cuts = [i for i in range(1, len(works)) if shared[i] is None or shared[i] != shared[i - 1]]
        return [cells[: cuts[len(cuts) // 2]], cells[cuts[len(cuts) // 2] :]] if cuts else []

    def _count(self, cells: Cells, result: TaskResult, host: str | None) -> None:
        for index, cause in result.failures.items():
            self._record(cells[index : index + 1], cause, host)
        self.progress.advance(self.catalog.expected_points(cells))
        self._run.hosts = sorted({*self._run.hosts, *filter(None, [host])})
        self._run.backends = sorted({*self._run.backends, result.backend})

    def _record(self, cells: Cells, cause: str, host: str | None) -> None:
        self._causes |= dict.fromkeys(self._keys(cells), (storable(cause), host))
        self.progress.advance(0, failed=len(cells))

    def failures(self, absent: Cells) -> pd.DataFrame:
        """Those of the cells without points that failed in this run, under every name that they have."""
        rows = []
        for image_index, work_index, key in (
            zip(absent.image, absent.work, self._keys(absent), strict=True) if self._causes else ()
        ):
            if key in self._causes:
                image, work = self.catalog.images[image_index], self.catalog.works[work_index]
                codec = self.catalog.codecs[work.label.codec]
                given = {k: v for k, v in work.params.items() if v is not None and k not in codec.list_parameters}
                cause, host = self._causes[key]
                names = (self._run.run_id, image.split, image.name, work.label.name, work.variant, codec.name)
                rows.append((*names, variant_name(given), host, cause))
        return pd.DataFrame(rows, columns=FAILURES_SCHEMA.names)
