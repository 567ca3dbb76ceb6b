"""Reading a study's results, from Parquet alone."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metrics.core.errors import InputError, suggestion
from pipeline.store.folder import ResultFolder, opened, run_id_of
from pipeline.store.schema import PROCESSOR_COLUMNS, TEST, TRAIN
from pipeline.study.sources import SourceImage
from pipeline.tables.curves import KEY_COLUMNS, Curves, curve_columns, make_curves
from pipeline.tables.display import as_html, as_text
from pipeline.tables.hulls import hulls
from pipeline.tables.provenance import Run, read_run


def stored_studies(folder: ResultFolder) -> list[str]:
    return [path.stem for path in folder.files("points")]


class Results:
    """The current points of one study in a result folder, the run that made them, and the tables derived from them."""

    def __init__(self, folder: Path | str, study: str) -> None:
        self.folder = ResultFolder(folder)
        self._path = self.folder.path("points", study)
        names = stored_studies(self.folder)
        if study not in names:
            advice = suggestion(study, names) if names else "Run it first, or name another --results folder."
            raise InputError(f"{self.folder.root}: no results of a study {study!r}. {advice}")
        with opened(self._path) as file:
            self.run: Run = read_run(self.folder, run_id_of(file))
            self._columns = set(file.schema_arrow.names)
        self.study = self.run.resolved_study
        self._curves: dict[tuple[str, str], Curves] = {}

    def __repr__(self) -> str:
        return as_text(self.run, self.table("bd"), self.table("bd_of_means"))

    def _repr_html_(self) -> str:
        return as_html(self.run, self.table("bd"), self.table("bd_of_means"))

    @property
    def splits(self) -> list[str]:
        return [split for split in (TRAIN, TEST) if self.images(split)]

    def images(self, split: str = TRAIN) -> list[SourceImage]:
        return [image for image in self.run.images if image.split == split]

    def has_column(self, name: str) -> bool:
        """Points that an earlier release published lack some."""
        return name in self._columns

    def _read(self, columns: Sequence[str] | None, equal: dict[str, Any]) -> list[pa.Table]:
        wanted = pc.scalar(True)
        for column, value in equal.items():
            wanted &= pc.field(column).isin(value if isinstance(value, list) else [value])
        with opened(self._path, [*KEY_COLUMNS, *filter(self.has_column, PROCESSOR_COLUMNS if columns else ())]) as file:
            if run_id_of(file) != self.run.run_id:
                raise InputError(f"{self._path}: a run replaced these points while they were being read. Try again.")
            needed = None if columns is None else list(dict.fromkeys([*columns, *equal]))
            chunks = [file.read_row_group(index, needed).filter(wanted) for index in range(file.num_row_groups)]
            return chunks or [file.read(needed)]

    def points(self, columns: Sequence[str] | None = None, **equal: Any) -> pd.DataFrame:
        """Points whose columns equal the given values, or one of a list: `points(["bpp", "psnr"], label="usq")`."""
        table = pa.concat_tables(self._read(columns, equal))
        frame = (table if columns is None else table.select(columns)).to_pandas()
        return frame.astype({column: "str" for column in (*KEY_COLUMNS, *PROCESSOR_COLUMNS) if column in frame})

    @cached_property
    def _curve_points(self) -> list[pa.Table]:
        return self._read(curve_columns([metric.name for metric in self.study.metrics]), {})

    def member_curves(self, label: str, split: str = TRAIN) -> Curves:
        """By the variants of `points`, before any are pooled into hulls."""
        images, metrics = self.images(split), [metric.name for metric in self.study.metrics]
        curves = make_curves(self._curve_points, label, split, [image.name for image in images], metrics)
        return curves.of_label(self.study, label, images)

    def curves(self, label: str, split: str = TRAIN) -> Curves:
        if (label, split) not in self._curves:
            self._curves[label, split] = hulls(self.member_curves(label, split), self.study, label)
        return self._curves[label, split]

    def table(self, name: str) -> pd.DataFrame | None:
        """`bd`, `bd_of_means`, `optima`, `estimates`, `gains` or `failures`. None if the run has not written it."""
        try:
            with opened(self.folder.path(name, self.study.name)) as file:
                return file.read().to_pandas() if run_id_of(file) == self.run.run_id else None
        except FileNotFoundError:
            return None
