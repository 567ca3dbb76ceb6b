"""Each image's best setting, and the estimate that they give for other images."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metrics.bjontegaard import bootstrap_interval
from pipeline.store.schema import parameter_column, table_schema
from pipeline.study.model import Setting, Study, value_text, variant_name
from workflows.tuning.space import CurvesOf, Ranking, Space, rankings

OPTIMA_SCHEMA = table_schema(
    text="split image label mode metric range variant",
    numbers="rate_low rate_high mean_quality",
    counts="curves",
    notes="reason",
)
ESTIMATES_SCHEMA = table_schema(text="label mode metric range variant", counts="n of")
NOT_COVERED = (
    "no curve of this image covers the rate range, or overlaps the baseline, with scores; "
    "or one turns lossless before the range ends"
)


@dataclass(frozen=True)
class Optima:
    """The best setting of each image, for one label, mode, metric and range."""

    space: Space
    mode: Setting
    ranking: Ranking
    images: list[str]
    settings: list[Setting | None]

    @property
    def keys(self) -> dict[str, str]:
        names = (self.space.label.name, variant_name(self.mode), self.ranking.metric.name, self.ranking.range)
        return dict(zip(("label", "mode", "metric", "range"), names, strict=True))

    def values(self, axis: str) -> list[Any]:
        return [setting[axis] for setting in self.settings if setting is not None]

    def estimate(self) -> Setting | None:
        """The mean of the optima, to a tenth of the grid's spacing.

        A codec may take no whole number but those of the grid, so these go to the nearest one. Of words the most
        frequent wins.
        """
        if not any(self.settings):
            return None
        return self.space.setting(self.mode, {axis: self._estimate(axis) for axis in self.space.tuned})

    def _estimate(self, axis: str) -> Any:
        grid, values = self.space.label.axes[axis], self.values(axis)
        if not self.space.is_numeric(axis):
            counts = Counter(values)
            return max(grid, key=lambda value: counts[value])
        mean = math.fsum(values) / len(values)
        if all(isinstance(value, int) for value in grid):
            return min(grid, key=lambda value: abs(value - mean))
        decimals = 1 + math.ceil(round(-math.log10(np.diff(sorted(grid)).min()), 6))
        return min(max(round(mean, decimals) + 0.0, min(grid)), max(grid))


def find_optima(study: Study, space: Space, curves_of: CurvesOf) -> list[Optima]:
    found = []
    for mode in space.modes():
        grid = space.grid(mode)
        for ranking in rankings(study, space, mode, curves_of):
            settings = [grid[best] if best >= 0 else None for best in ranking.best()]
            found.append(Optima(space, mode, ranking, curves_of(space.label.name).images, settings))
    return found


def axis_column(axis: str) -> str:
    return parameter_column(axis, frozenset([*OPTIMA_SCHEMA.names, *ESTIMATES_SCHEMA.names, "study"]))


def _axis_cells(space: Space, setting: Setting | None) -> dict[str, Any]:
    """A setting with the label's fixed values beside it, so that `xi` and `delta` are there even if not tuned."""
    if setting is None:
        return {}
    fixed = {key: value for key, value in space.label.fixed.items() if not isinstance(value, list)}
    return {axis_column(axis): value for axis, value in {**fixed, **setting}.items()}


def _frame(rows: list[dict[str, Any]], always: list[str]) -> pd.DataFrame:
    """Parameters are numbers where all their values are, and text otherwise."""
    frame = pd.DataFrame(
        rows, columns=list(dict.fromkeys([*always, *(key for row in rows for key in row)])), dtype=object
    )
    for column in frame.columns.difference(always):
        numeric = column != "csf" and all(type(value) in (int, float) for value in frame[column].dropna())
        frame[column] = (
            frame[column].astype(float) if numeric else frame[column].map(value_text, na_action="ignore").astype("str")
        )
    return frame


def optima_table(study: Study, optima_by_split: dict[str, list[Optima]]) -> pd.DataFrame:
    rows = []
    for split, found in optima_by_split.items():
        for optima in found:
            ranking = optima.ranking
            low, high = study.tuning.ranges.get(ranking.range, (None, None))
            sign = 1 if ranking.metric.higher_is_better else -1
            for index, (image, best) in enumerate(zip(optima.images, ranking.best(), strict=True)):
                setting = optima.settings[index]
                rows.append(
                    {"split": split, "image": image, **optima.keys}
                    | {"rate_low": low, "rate_high": high}
                    | {"variant": setting and variant_name(setting), "reason": None if setting else NOT_COVERED}
                    | {"mean_quality": low and sign * ranking.score[index, best]}
                    | {"curves": int(np.isfinite(ranking.score[index]).sum())}
                    | _axis_cells(optima.space, setting)
                )
    return _frame(rows, OPTIMA_SCHEMA.names)


def estimates_table(found: list[Optima]) -> pd.DataFrame:
    """With a 95 % bootstrap interval over images for the mean of each numeric axis, as AXIS_low and AXIS_high."""
    rows = []
    for optima in found:
        space, estimate = optima.space, optima.estimate()
        row: dict[str, Any] = {**optima.keys, "variant": estimate and variant_name(estimate)}
        row |= {"n": sum(map(bool, optima.settings)), "of": len(optima.images)} | _axis_cells(space, estimate)
        for axis in filter(space.is_numeric, space.tuned):
            low, high = bootstrap_interval(np.array(optima.values(axis), float))
            row |= {f"{axis_column(axis)}_low": float(low), f"{axis_column(axis)}_high": float(high)}
        rows.append(row)
    return _frame(rows, ESTIMATES_SCHEMA.names)
