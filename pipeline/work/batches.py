"""Cutting a plan into tasks, by what each cell should cost."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from codec.base import handling_of
from pipeline.store.codings import Indices
from pipeline.study.coders import Coder
from pipeline.work.history import megapixels
from pipeline.work.plan import Plan

# Long enough to bury the cost of scheduling and of preparing the image; short enough that little is lost with a worker.
_LONGEST_TASK_SECONDS = 4.0
_SHORTEST_TASK_SECONDS = 0.3
# What a task takes of the driver, with room to spare. On a large cluster tasks grow, so that it keeps up.
_DRIVERS_SECONDS = 0.007
# Kept streams share the reading of their image, its metrics' preparation, and perhaps the start of a decoder.
_SHORTEST_SCORING_SECONDS = 2.0
_TASKS_FOR_EACH_WORKER = 8
# A GPU's task may be this much larger: its host threads each need a curve of their own.
_GPU_TASKS = 10
# The driver holds the streams of the tasks that are out, a few for each worker.
_MOST_TASK_BYTES = 4 << 20
# A declared cost, in seconds a megapixel, from which a codec's speed counts as unknown until it is timed.
_SLOW_CODEC = 1.0
# Seconds a megapixel for a further point of shared work, apart from its metrics.
_SHARED_POINT = 3e-4
# An encoding this long is stored before its decoder and its metrics get the chance to end the worker.
_PRECIOUS_SECONDS = 1.0
_GUESSED_BPP = 1.0


@dataclass(frozen=True)
class Batch:
    """The cells of one task, as places in a plan."""

    places: Indices
    seconds: float
    guessed: bool = False
    """It may take any time: its codec is slow or a user's, and has not been timed."""
    precious: bool = False
    """Its encoding is worth storing before it is decoded and scored."""

    @property
    def long(self) -> bool:
        """Whether a task that waited behind it on a worker might wait long."""
        return self.guessed or (len(self.places) == 1 and self.seconds > _PRECIOUS_SECONDS)


class Costs:
    """Some places of a plan, ordered by model, image, codec and shared work, with the seconds and bytes of each.

    Times are the stored ones where a label has any, and else those that its codec and the metrics declare.
    """

    def __init__(self, plan: Plan, places: Indices) -> None:
        catalog, cells = plan.catalog, plan.pending[places]
        kinds = [
            (
                Coder.of(one),
                one.color,
                one.options.depends_on,
                one.options.repeats,
                one.conversion,
                catalog.is_timed(one),
            )
            for one in catalog.study.labels
        ]
        kind_of = {label.name: kind for label, kind in zip(catalog.study.labels, kinds, strict=True)}
        runs: dict[Hashable, int] = {}
        groups: dict[Hashable, int] = {}
        models: dict[Hashable, int] = {None: 0}
        facts = np.zeros((len(catalog.works), 6))
        for index in np.unique(cells.work):
            work = catalog.works[index]
            codec = catalog.codecs[work.label.name]
            run = runs.setdefault((kinds.index(kind_of[work.label.name]), work.scaling), len(runs))
            shared = codec.shared_work(work.params)
            group = groups.setdefault(index if shared is None else (run, shared), len(groups))
            bpp = work.params.get("bpp")
            bpp = bpp if type(bpp) is float else _GUESSED_BPP
            # What a user's codec may have to load: the files that it is given, or else something for each setting.
            loads = work.files or (work.key if handling_of(codec).has_model else None)
            model = models.setdefault(loads, len(models))
            facts[index] = run, group, codec.cost(work.params), work.points, bpp, model

        # The cells of a task have all of these in common.
        alike = np.column_stack(
            [
                facts[cells.work, 5],
                cells.image,
                facts[cells.work, 0],
                plan.kept[places],
                plan.keeps[places],
                plan.lacking[places],
            ]
        ).astype(np.int32)
        order = np.lexsort((facts[cells.work, 1], *alike.T[::-1]))
        self.places, cells = places[order], cells[order]
        _, group_of, declared, points, bpp, self._model = facts[cells.work].T
        self._new_run, self._new_group = np.ones(len(cells), bool), np.ones(len(cells), bool)
        self._new_run[1:] = np.diff(alike[order], axis=0).any(axis=1)
        self._new_group[1:] = self._new_run[1:] | (group_of[1:] != group_of[:-1])

        kept, size = plan.kept[self.places], megapixels(catalog.pixels[cells.image]) * points
        encode, decode, size_bytes = plan.history.forecast(cells).T
        self._kept, self.timed = kept, ~np.isnan(encode)
        self.guessed = np.isnan(np.where(kept, decode, encode)) & (declared >= _SLOW_CODEC)
        untimed = size * np.where(self._new_group | kept, declared, _SHARED_POINT)
        coding = np.where(
            kept,
            np.where(np.isnan(decode), untimed / 2, decode),
            np.where(self.timed, encode + np.nan_to_num(decode), untimed),
        )
        repeats = np.array([label.options.repeats for label in catalog.study.labels])[catalog.label_numbers(cells)]
        self.seconds = coding * repeats + size * (
            plan.lacking[self.places] @ [metric.cost for metric in catalog.metrics]
        )
        self.precious = (
            ~plan.coded[self.places] & plan.keeps[self.places] & (self.guessed | (encode >= _PRECIOUS_SECONDS))
        )
        size_bytes = np.where(np.isnan(size_bytes), catalog.pixels[cells.image] * points * bpp / 8, size_bytes)
        self._carried_bytes = size_bytes * (kept | plan.keeps[self.places])
        self.new_stream_bytes = float(self._carried_bytes[~kept].sum())

    def batches(self, workers: int, *, gpu: bool = False, others_seconds: float = 0.0) -> list[Batch]:
        """Each of one image and one codec. Those of a single long cell come first, and the longest first of all.

        Those of a model stay together and in their order, so that a worker loads it once.
        """
        if not len(self.places):
            return []
        even_share = (self.seconds.sum() + others_seconds) / (_TASKS_FOR_EACH_WORKER * workers)
        least = max(_SHORTEST_TASK_SECONDS, workers * _DRIVERS_SECONDS)
        target = max(min(even_share, _LONGEST_TASK_SECONDS * (_GPU_TASKS if gpu else 1)), least)
        targets = np.where(self._kept, max(target, _SHORTEST_SCORING_SECONDS), target)
        alone = self.guessed | self.precious | (self.timed & (self.seconds >= targets / 2))
        shares = np.maximum(self.seconds / targets, self._carried_bytes / _MOST_TASK_BYTES)
        before = np.cumsum(shares) - shares
        before -= before[self._new_run][np.cumsum(self._new_run) - 1]
        slot = np.floor(before + 1e-9)[self._new_group][np.cumsum(self._new_group) - 1]
        cut = self._new_run | (self._new_group & (alone | np.roll(alone, 1)))
        cut[1:] |= slot[1:] != slot[:-1]
        starts = np.flatnonzero(cut)
        seconds, stops = np.add.reduceat(self.seconds, starts), np.append(starts[1:], len(cut))
        urgency, of_a_model = seconds * alone[starts], self._model[starts] > 0
        urgency[of_a_model] = urgency[of_a_model].max(initial=0)
        return [
            Batch(
                self.places[starts[i] : stops[i]],
                float(seconds[i]),
                bool(self.guessed[starts[i]]),
                bool(self.precious[starts[i]]),
            )
            for i in np.argsort(-urgency, kind="stable")
        ]
