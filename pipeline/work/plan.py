"""From the cells that a study wants to the tasks that are still to do."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.store.parts import Store
from pipeline.work.catalog import Catalog, CellCoder, Cells
from pipeline.work.task import Task

# Long enough to bury the cost of scheduling and of preparing the image; short enough that little is lost with a worker.
_LONGEST_TASK_SECONDS = 4.0
_SHORTEST_TASK_SECONDS = 0.3
_TASKS_FOR_EACH_WORKER = 8
# A GPU's task may be this much larger: its host threads each need a curve of their own.
_GPU_TASKS = 10
# Seconds a megapixel from which a codec is slow, or of unknown speed as a user's is. Its points run one to a task.
_SLOW_CODEC = 1.0
# Seconds a megapixel for a further point of shared work, apart from its metrics.
_SHARED_POINT = 3e-4


@dataclass(frozen=True)
class Plan:
    """The cells that are not stored yet, each content once."""

    catalog: Catalog
    pending: Cells
    stored_points: int

    @property
    def pending_points(self) -> int:
        return self.catalog.expected_points(self.pending)

    def core_seconds(self) -> float:
        """A rough estimate, from the costs that codecs and metrics declare."""
        return _Costs(self.catalog, self.pending).total

    def batches(self, workers: int, *, gpu: bool = False) -> Iterator[Cells]:
        """The cells of each task: one image and one codec, sized by pixels and cost. Made as they are asked for."""
        if not len(self.pending):
            return
        costs = _Costs(self.catalog, self.pending)
        even_share = costs.total / (_TASKS_FOR_EACH_WORKER * workers)
        target = min(max(even_share, _SHORTEST_TASK_SECONDS), _LONGEST_TASK_SECONDS * (_GPU_TASKS if gpu else 1))
        filled = np.cumsum(costs.seconds) - costs.seconds
        slot = (filled // target)[costs.new_group][np.cumsum(costs.new_group) - 1]
        cut = costs.new_run | (costs.new_group & costs.slow)
        cut[1:] |= slot[1:] != slot[:-1]
        starts = np.flatnonzero(cut)
        for start, stop in zip(starts, [*starts[1:], len(cut)], strict=True):
            yield costs.cells[start:stop]


class _Costs:
    """Cells ordered by image, codec and shared work, with the seconds that each should take."""

    def __init__(self, catalog: Catalog, cells: Cells) -> None:
        scoring = sum(metric.cost for metric in catalog.metrics)
        runs: dict[Hashable, int] = {}
        groups: dict[Hashable, int] = {}
        facts = np.zeros((len(catalog.works), 4))
        for index in np.unique(cells.work):
            work = catalog.works[index]
            codec = catalog.codecs[work.label.codec]
            run = runs.setdefault((work.label.codec, work.label.color), len(runs))
            shared = codec.shared_work(work.params)
            group = groups.setdefault(index if shared is None else (run, shared), len(groups))
            facts[index] = run, group, codec.cost(work.params), work.points

        self.cells = cells = cells[np.lexsort((facts[cells.work, 1], facts[cells.work, 0], cells.image))]
        run_of, group_of, coding, points = facts[cells.work].T
        self.new_run, self.new_group = np.ones(len(cells), bool), np.ones(len(cells), bool)
        self.new_run[1:] = (cells.image[1:] != cells.image[:-1]) | (run_of[1:] != run_of[:-1])
        self.new_group[1:] = self.new_run[1:] | (group_of[1:] != group_of[:-1])
        self.slow = coding >= _SLOW_CODEC
        # The added pixels stand for a point's fixed cost, which is all that a tiny image has.
        megapixels = np.array([(image.width * image.height + 20_000) / 1e6 for image in catalog.images])
        self.seconds = megapixels[cells.image] * points * (np.where(self.new_group, coding, _SHARED_POINT) + scoring)
        self.total = float(self.seconds.sum())


def make_plan(catalog: Catalog, cells: Cells, store: Store) -> Plan:
    coder = CellCoder(catalog, cells)
    found = store.read(list(catalog.score_columns.values()), coder.pictures, coder.works, keys_only=True)
    stored = np.zeros(len(cells), bool)
    if found is not None:
        stored = np.isin(coder.codes, coder.encode(found["picture"].to_numpy(), found["work"].to_numpy()))
    missing = np.flatnonzero(~stored)
    first_of_each = np.sort(np.unique(coder.codes[missing], return_index=True)[1])
    return Plan(catalog, cells[missing[first_of_each]], catalog.expected_points(cells[stored]))


def make_task(catalog: Catalog, cells: Cells, backend: str) -> Task:
    """The task for one of a plan's batches."""
    works = [catalog.works[index] for index in cells.work]
    label, study = works[0].label, catalog.study
    return Task(
        image=catalog.images[cells.image[0]],
        color=label.color,
        background=study.background,
        folder=study.folder,
        codec=label.codec,
        grid=[work.params for work in works],
        codec_versions=[work.version for work in works],
        metrics=[metric.reference for metric in study.metrics],
        metric_versions=catalog.metric_versions,
        backend=backend,
        cells=(int(cells.image[0]), cells.work.tolist()),
    )
