"""Which cells a study wants: its grids on the training images, then the estimates on the test images."""

from collections.abc import Sequence
from functools import cache
from itertools import count

import numpy as np

from pipeline.store.schema import TEST, TRAIN
from pipeline.study.model import Label, Setting
from pipeline.tables.curves import Curves, make_curves
from pipeline.tables.hulls import hulls
from pipeline.tables.points import PointTable
from pipeline.work.catalog import Catalog, Cells
from workflows.papers.analyses import held_out_settings
from workflows.run.computing.computation import Computation
from workflows.run.targets import search_targets
from workflows.tuning.optima import find_optima
from workflows.tuning.search import search_for
from workflows.tuning.space import CurvesOf, Space, baselines, rankings, spaces


def _tuned_labels(catalog: Catalog, split: str) -> tuple[list[Space], list[Space]]:
    """The spaces whose optima are sought on a split, and those of which only the estimates run there."""
    tuned = spaces(catalog.study)
    return (tuned, []) if split == TRAIN or catalog.study.tuning.full_test_grid else ([], tuned)


def planned_curves(catalog: Catalog, split: str, search: bool) -> list[tuple[Label, list[Setting]]]:
    """The curves of a split that are known before any result is."""
    gridded, estimated = _tuned_labels(catalog, split)
    searched = [space for space in gridded if search and not space.label.targets]
    later = {space.label.name: space for space in [*estimated, *searched]}
    needed = {catalog.study.anchor, *(label.name for label in baselines(catalog.study))}
    curves = []
    for label in catalog.study.labels if catalog.split(split) else []:
        settings = label.settings()
        if space := later.get(label.name):
            # A label that is its own baseline is compared with the first curve of each mode.
            settings = [space.grid(mode)[0] for mode in space.modes()] if label.name in needed else []
        curves.append((label, settings))
    return curves


def cells_of(catalog: Catalog, curves: Sequence[tuple[Label, list[Setting]]], split: str) -> Cells:
    """But for those that a search for targets has yet to find."""
    return Cells.union(catalog.cells(label, own, catalog.split(split)) for label, own in curves if not label.targets)


class Stages:
    """Runs the stages in order. `cells` is all that has been asked for so far."""

    def __init__(self, computation: Computation, search: bool) -> None:
        self._computation, self._catalog, self._search = computation, computation.catalog, search
        self._parts: list[Cells] = []
        self.estimated: dict[str, list[Setting]] = {}

    @property
    def cells(self) -> Cells:
        return Cells.union(self._parts)

    def run(self) -> None:
        catalog, study = self._catalog, self._catalog.study
        self._grids(TRAIN, study.name + ", training images" * bool(catalog.split(TEST)))
        if not catalog.split(TEST):
            return
        points = PointTable(catalog, self.cells, self._computation.store)
        curves_of = self._curves(TRAIN, points)
        wanted = [
            (space.label.name, estimate)
            for space in spaces(study)
            for optima in find_optima(study, space, curves_of)
            if (estimate := optima.estimate())
        ]
        for label, setting in [*wanted, *held_out_settings(study, curves_of, points.of_label)]:
            if setting not in self.estimated.setdefault(label, []):
                self.estimated[label].append(setting)
        del points, curves_of
        estimates = [(study.label(label), found) for label, found in self.estimated.items()]
        self._grids(TEST, f"{study.name}, test images", estimates)

    def _compute(self, cells: Cells, title: str) -> None:
        self._parts.append(cells)
        self._computation.compute(cells, title)

    def _grids(self, split: str, title: str, also: Sequence[tuple[Label, list[Setting]]] = ()) -> None:
        curves = [*planned_curves(self._catalog, split, self._search), *also]
        self._compute(cells_of(self._catalog, curves, split), title)
        aimed = [(label, setting) for label, settings in curves if label.targets for setting in settings]
        self._parts.append(search_targets(self._computation, aimed, self._catalog.split(split), title))
        for space in _tuned_labels(self._catalog, split)[0] if self._search else []:
            if not space.label.targets:
                self._search_space(space, split, title)

    def _curves(self, split: str, points: PointTable) -> CurvesOf:
        catalog = self._catalog
        images = [catalog.images[index] for index in catalog.split(split)]

        def curves_of(label: str) -> Curves:
            curves = make_curves(points.chunks(), label, split, [one.name for one in images], [*catalog.score_columns])
            return hulls(curves.of_label(catalog.study, label, images), catalog.study, label)

        return cache(curves_of)

    def _search_space(self, space: Space, split: str, title: str) -> None:
        catalog, images = self._catalog, self._catalog.split(split)
        cheap = catalog.codecs[space.label.name].cheap_parameters
        modes = space.modes()
        grids = [space.grid(mode) for mode in modes]
        searches = [[search_for(space, cheap) for _ in images] for _ in modes]
        wanted = [[search.start() for search in row] for row in searches]
        for round_number in count(1):
            cells = Cells.union(
                catalog.cells(space.label, [grid[position] for position in positions], [image])
                for grid, row in zip(grids, wanted, strict=True)
                for image, positions in zip(images, row, strict=True)
            )
            if not len(cells):
                return
            self._compute(cells, f"{title}, search round {round_number}")
            curves_of = self._curves(split, PointTable(catalog, self.cells, self._computation.store))
            wanted = []
            for mode, row in zip(modes, searches, strict=True):
                quality = np.array([ranking.score for ranking in rankings(catalog.study, space, mode, curves_of)])
                wanted.append([search.advance(quality[:, index]) for index, search in enumerate(row)])
