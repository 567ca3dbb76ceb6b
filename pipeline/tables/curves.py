"""R/D curves as matrices: one row for each image and variant of a label, padded with NaN."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipeline.store.schema import TEXT
from pipeline.study.conditions import yardstick
from pipeline.study.model import Study
from pipeline.study.sources import SourceImage

Matrix = NDArray[np.float64]
Rows = NDArray[np.intp]

KEY_COLUMNS = ("split", "image", "label", "variant")


def curve_columns(metrics: Sequence[str]) -> list[str]:
    """The columns of `points` that curves are made of."""
    return [*KEY_COLUMNS, "bpp", "lossless", *metrics]


@dataclass(frozen=True)
class Curves:
    """The curves of one label on one split. Row 0 is an empty curve, which stands in for any that is missing."""

    images: list[str]
    variants: list[str]
    """Those with points on at least one image."""
    row_of: Rows
    """The row of each (image, variant)."""
    rate: Matrix
    quality: dict[str, Matrix]
    """By metric. Lossless points are NaN here, which keeps them out of every fit."""
    lossless: NDArray[np.bool_] | None = None
    """By row and point. None where no point is."""
    yardsticks: dict[str, NDArray[np.object_]] = field(default_factory=dict)
    """By metric and row: the planes that were scored against. Empty where all of a study's labels have the same."""
    rate_is_estimated: bool = False

    def of_label(self, study: Study, label: str, images: Sequence[SourceImage]) -> "Curves":
        """With what the study knows of them."""
        known = replace(self, rate_is_estimated=study.label(label).rate_is_estimated)
        if not any(one.conversion for one in study.labels):
            return known
        image_of_row = np.zeros(len(self.rate), np.intp)
        image_of_row[self.row_of] = np.arange(len(images))[:, None]
        by_image = {one.name: [yardstick(image, study.label(label), one) for image in images] for one in study.metrics}
        return replace(known, yardsticks={name: np.array(own, object)[image_of_row] for name, own in by_image.items()})

    def turn_lossless(self, rows: Rows) -> NDArray[np.bool_]:
        """Whether each row has a lossless point."""
        return np.zeros(rows.shape, bool) if self.lossless is None else np.asarray(self.lossless[rows].any(axis=-1))

    def lossy_rates(self, rows: Rows) -> tuple[Matrix, Matrix]:
        """The lowest and the highest rate of each row's lossy points; NaN if it has none."""
        rate = self.rate[rows] if self.lossless is None else np.where(self.lossless[rows], np.nan, self.rate[rows])
        return np.fmin.reduce(rate, axis=-1), np.fmax.reduce(rate, axis=-1)

    def rows(self, variants: Sequence[str | None]) -> Rows:
        """The row of each image and each of `variants`: an array (images, variants)."""
        columns = pd.Index(self.variants).get_indexer(variants)
        return np.pad(self.row_of, ((0, 0), (0, 1)))[:, columns]

    def own_rows(self, variants: Sequence[str | None]) -> Rows:
        """The row of each image, given one variant for each image."""
        columns: Rows = pd.Index(self.variants).get_indexer(variants)
        return np.pad(self.row_of, ((0, 0), (0, 1)))[np.arange(len(self.images)), columns]


def _codes(column: pa.ChunkedArray) -> tuple[Rows, list[str]]:
    array = column.cast(TEXT).unify_dictionaries().combine_chunks()
    return array.indices.to_numpy().astype(np.intp), array.dictionary.to_pylist()


def make_curves(
    points: Iterable[pa.Table], label: str, split: str, images: Sequence[str], metrics: Sequence[str]
) -> Curves:
    """Gather curves from chunks of `points`."""
    wanted = (pc.field("label") == label) & (pc.field("split") == split)
    chunks = [chunk.select(curve_columns(metrics)).filter(wanted) for chunk in points]
    chunks = [chunk for chunk in chunks if chunk.num_rows]
    if not chunks:
        nothing = np.full((1, 1), np.nan)
        no_rows = np.zeros((len(images), 0), np.intp)
        return Curves(list(images), [], no_rows, nothing, dict.fromkeys(metrics, nothing))
    table = pa.concat_tables(chunks)
    image, image_names = _codes(table["image"])
    image = pd.Index(images).get_indexer(image_names)[image]
    variant, variant_names = _codes(table["variant"])
    variant, used = pd.factorize(variant)

    curve, keys = pd.factorize(image * len(used) + variant)
    row_of = np.zeros((len(images), len(used)), np.intp)
    row_of.flat[keys] = np.arange(1, len(keys) + 1)
    counts = np.bincount(curve)
    place = np.empty(len(curve), np.intp)
    place[np.argsort(curve, kind="stable")] = np.arange(len(curve)) - np.repeat(np.cumsum(counts) - counts, counts)

    def matrix(values: Matrix) -> Matrix:
        padded = np.full((len(keys) + 1, counts.max()), np.nan)
        padded[curve + 1, place] = values
        return padded

    lossless = table["lossless"].to_numpy()
    quality = {metric: matrix(np.where(lossless, np.nan, table[metric].to_numpy())) for metric in metrics}
    variants, rate = [variant_names[code] for code in used], matrix(table["bpp"].to_numpy())
    return Curves(list(images), variants, row_of, rate, quality, matrix(lossless) == 1)
