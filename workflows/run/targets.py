"""Searching each image's rate parameter for a label's targets, in rounds over the cluster."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from pipeline.study.coders import Coder
from pipeline.study.model import Label, Setting
from pipeline.study.targets import RATE, Aim, Domain, aims_of, next_value
from pipeline.work.catalog import Catalog, Cells
from workflows.run.computing.computation import Computation


@dataclass
class _Search:
    """Of one curve on one image. Its targets share what is known."""

    label: Label
    member: Setting
    image: int
    domain: Domain
    aims: list[Aim]
    known: dict[Any, float] = field(default_factory=dict)
    failed: list[Any] = field(default_factory=list)


Trial = tuple[_Search, Any]


def _cells(pairs: Sequence[tuple[int, int]]) -> Cells:
    images, works = np.array(pairs, np.intp).reshape(-1, 2).T
    return Cells(images, works)


def _trial_cells(catalog: Catalog, trials: Sequence[Trial]) -> Cells:
    return _cells([(one.image, catalog.work_at(one.label, one.member, value)) for one, value in trials])


def _read(computation: Computation, trials: Sequence[Trial], *, tried: bool) -> None:
    """Take in the stored points of these. If they were `tried`, one that is not there has failed."""
    if not trials:
        return
    catalog = computation.catalog
    cells = _trial_cells(catalog, trials)
    codings, places = catalog.codings(cells, computation.store, "points"), np.arange(len(cells))
    names = ["size_bytes", "estimated_bits", *catalog.score_columns.values()]
    columns = {
        name: np.asarray(array.to_pandas(), float) for name, array in codings.columns(places, 0 * places, names).items()
    }
    for place, (search, value) in enumerate(trials):
        if codings.complete[place]:
            bits = (
                columns["estimated_bits"][place] if search.label.rate_is_estimated else 8 * columns["size_bytes"][place]
            )
            of = search.aims[0].of
            search.known[value] = (
                bits / catalog.pixels[search.image] if of == RATE else columns[catalog.score_columns[of]][place]
            )
        elif tried:
            search.known[value] = math.nan
            search.failed.append(value)


def _stored_trials(computation: Computation, searches: list[_Search]) -> list[Trial]:
    """The values that the store may have points of: from any run, and those that the study's labels list."""
    catalog = computation.catalog
    cells = _trial_cells(catalog, [(one, one.label.rates[0]) for one in searches])
    curves = [catalog.kinship(work)["curve"] for work in cells.work.tolist()]
    stored: dict[tuple[int, int], set[float]] = defaultdict(set)
    for part in computation.store.scan({"picture", "curve", "rate_value"}.__contains__, having="rate_value"):
        rows = part.drop_null()
        rows = rows.filter(np.isin(rows["curve"].to_numpy(), curves))
        for picture, curve, value in zip(
            *(rows[name].to_pylist() for name in ("picture", "curve", "rate_value")), strict=True
        ):
            stored[picture, curve].add(value)
    trials: list[Trial] = []
    for search, picture, curve in zip(searches, catalog.keys(cells)[0].tolist(), curves, strict=True):
        label, domain = search.label, search.domain
        alike = (
            one
            for one in catalog.study.labels
            if (Coder.of(one), one.rate_parameter) == (Coder.of(label), label.rate_parameter)
        )
        found = [
            int(value) if domain.whole and value.is_integer() else value for value in sorted(stored[picture, curve])
        ]
        trials += [
            (search, value)
            for value in dict.fromkeys([*found, *(v for one in alike for v in one.rates)])
            if domain.holds(value)
        ]
    return trials


def _answers(catalog: Catalog, search: _Search) -> Iterable[int]:
    """The work that is nearest to each target. A failure counts only where it may have cost the target."""
    for aim in search.aims:
        nearest = aim.nearest(search.known)
        if nearest is None:  # It may have points, though they lack this score.
            nearest = next((value for value in search.known if value not in search.failed), None)
        reached = nearest is not None and aim.is_reached(search.known[nearest])
        for value in [nearest] * (nearest is not None):
            yield catalog.work_at(search.label, search.member, value, aim.value, reached)
        for value in [] if reached else search.failed[:1]:
            if not (search.domain.whole and isinstance(value, float)):
                yield catalog.work_at(search.label, search.member, value)


def search_targets(
    computation: Computation, curves: Iterable[tuple[Label, Setting]], images: Sequence[int], title: str
) -> Cells:
    """The cells that answer the targets of these curves on these images. All else that was tried stays in the store."""
    catalog, searches = computation.catalog, []
    for label, setting in curves:
        domain = Domain.of(label, catalog.codecs[label.name], str(label.rate_parameter), as_listed=True)
        aims = aims_of(label, catalog.study.metrics)
        searches += [
            _Search(label, member, image, domain, aims) for member in label.members(setting) for image in images
        ]
    if searches:
        _read(computation, _stored_trials(computation, searches), tried=False)
    for round_number in count(1):
        trials = [
            (search, value)
            for search in searches
            for value in dict.fromkeys(
                next_value(search.domain, aim, search.known, round_number) for aim in search.aims
            )
            if value is not None
        ]
        if not trials:
            break
        computation.compute(
            Cells.union([_trial_cells(catalog, trials)]), f"{title}, targets, round {round_number}", searching=True
        )
        _read(computation, trials, tried=True)
    return Cells.union([_cells([(search.image, work) for search in searches for work in _answers(catalog, search)])])
