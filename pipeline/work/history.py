"""What points have cost so far, in time and bytes, as a forecast of what the next will."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from codec.base import sweeps_itself
from pipeline.store.codings import Indices, column_of
from pipeline.store.parts import Store
from pipeline.work.catalog import Catalog, Cells

Floats = NDArray[np.float64]

MEASURES = ("encode_seconds", "decode_seconds", "size_bytes")
_KEYS = ("work", "recipe", "curve")
# An encoding this long is remembered for its own picture, whose content may matter as much as its size.
_NOTABLE_SECONDS = 0.1


def megapixels(pixels: NDArray[np.int64]) -> Floats:
    """The added pixels stand for a point's fixed cost, which is all that a tiny image has."""
    return (pixels + 20_000) / 1e6


class History:
    """It covers the codecs that encode point by point, in any version and under any name."""

    def __init__(self, catalog: Catalog, cells: Cells, store: Store) -> None:
        """`cells` are all that are wanted, stored or not."""
        self._catalog = catalog
        stepwise = {name for name, codec in catalog.codecs.items() if not sweeps_itself(codec)}
        self._works = [i for i in np.unique(cells.work).tolist() if catalog.works[i].label.name in stepwise]
        self._sums: dict[int, Floats] = defaultdict(lambda: np.zeros((2, len(MEASURES))))
        self._notable: dict[tuple[int, int], float] = {}
        self._pixels = dict(zip(catalog.keys(cells)[0].tolist(), catalog.pixels[cells.image].tolist(), strict=True))
        self._wanted = np.array([key for index in self._works for key in self._keys(index)], np.int64)
        for table in store.scan({"picture", "pixels", *_KEYS, *MEASURES}.__contains__) if self._works else ():
            self.learn(table)

    def _keys(self, index: int) -> list[int]:
        kinship = self._catalog.kinship(index)
        return [self._catalog.works[index].key, kinship["recipe"], kinship["curve"]]

    def learn(self, table: pa.Table) -> None:
        """Take in rows of the store. Those of release 0.1.0 have only their `work`, and no `pixels`."""
        names = [name for name in _KEYS if name in table.column_names]
        keys = np.stack([table[name].fill_null(0).to_numpy() for name in names], axis=1)
        useful = np.isin(keys, self._wanted).any(axis=1)
        if not useful.any():
            return
        table, keys = table.filter(useful), keys[useful]
        pictures = table["picture"].to_numpy()
        pixels = np.array([self._pixels.get(picture, np.nan) for picture in pictures.tolist()])
        pixels = np.fmax(pixels, np.asarray(column_of(table, "pixels"), float))
        values = np.stack([np.asarray(column_of(table, name).cast(pa.float64(), safe=False)) for name in MEASURES], 1)
        sizes = np.stack([megapixels(pixels), megapixels(pixels), pixels / 1e6], axis=1)
        both = np.where(np.isfinite(values + sizes)[:, None], np.stack([values, sizes], axis=1), 0)
        for column in keys.T:
            distinct, group = np.unique(column, return_inverse=True)
            sums = np.zeros((len(distinct), *both.shape[1:]))
            np.add.at(sums, group, both)
            for key, own in zip(distinct.tolist(), sums, strict=True):
                self._sums[key] += own
        for row in np.flatnonzero(values[:, 0] >= _NOTABLE_SECONDS):
            self._notable |= {(int(pictures[row]), key): values[row, 0] for key in keys[row, :2].tolist()}

    def _rates(self) -> Floats:
        """For each work, each measure of a megapixel: its own, or else as its neighbours along the curve suggest."""
        works = self._catalog.works
        rates = np.full((len(_KEYS), len(works), len(MEASURES)), np.nan)
        curves, labels = defaultdict(list), defaultdict(list)
        for index in self._works:
            curves[works[index].label.name, works[index].variant].append(index)
            labels[works[index].label.name].append(index)
            for kind, key in enumerate(self._keys(index)):
                if key in self._sums:
                    total, size = self._sums[key]
                    np.divide(total, size, out=rates[kind, index], where=size > 0)
        found: Floats = np.where(np.isnan(rates[0]), rates[1], rates[0])
        for measure, values in enumerate(found.T):
            for own in map(np.array, curves.values()):
                known = own[~np.isnan(values[own])]
                values[own] = np.interp(own, known, values[known]) if len(known) else rates[2, own, measure]
            for own in map(np.array, labels.values()):
                if not (unknown := np.isnan(values[own])).all():
                    values[own[unknown]] = values[own[~unknown]].mean()
        return found

    def forecast(self, cells: Cells) -> Floats:
        """The `MEASURES` of each cell, with NaN where its label has no history."""
        pixels = self._catalog.pixels[cells.image]
        values: Floats = self._rates()[cells.work] * np.stack(
            [megapixels(pixels), megapixels(pixels), pixels / 1e6], axis=1
        )
        slow: Indices = np.flatnonzero(values[:, 0] >= _NOTABLE_SECONDS / 4)
        for row, picture in zip(slow.tolist(), self._catalog.keys(cells[slow])[0].tolist(), strict=True):
            for key in self._keys(int(cells.work[row]))[1::-1]:
                values[row, 0] = self._notable.get((picture, key), values[row, 0])
        return values
