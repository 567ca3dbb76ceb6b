"""The data behind the interactive R/D plots, within a fixed size however large the study."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from pipeline.store.schema import TEST
from pipeline.tables.curves import Matrix
from pipeline.text.phrases import curve_name
from workflows.render.content import Part, Widget
from workflows.report.findings import Findings
from workflows.report.plots import axis_sign, compared_points, drawn, looks, rate_difference
from workflows.report.series import Series

_MOST_BYTES = 3_500_000


def _rounded(values: Matrix, pattern: str) -> list[float | None]:
    return [float(format(value, pattern)) if math.isfinite(value) else None for value in values.tolist()]


class _Split:
    """The curves of one split, with each one's points in the order of their rates."""

    def __init__(self, found: Findings, split: str, series: Sequence[Series]) -> None:
        self.images = [image.name for image in found.results.images(split)]
        self.legend = [
            {
                "id": curve_name(one.label, one.variant),
                "name": one.name,
                "color": color,
                "dashes": dashes,
                "roles": one.roles,
            }
            | {"on": [metric for metric in one.roles if one in drawn(series, metric)]}
            for one, (color, dashes) in zip(series, looks(series), strict=True)
        ]
        self._curves = [self._columns(found, one) for one in series]

    @staticmethod
    def _columns(found: Findings, series: Series) -> tuple[Matrix, dict[str, tuple[Matrix, Matrix]]]:
        anchor, columns = series.anchor(found), {}
        for metric in series.roles:
            rate, quality = compared_points(found, series, metric)
            if anchor:
                difference = rate_difference(found, series, anchor, metric, quality)
            else:
                difference = np.full_like(quality, np.nan)
            columns[metric] = axis_sign(found, metric) * quality, difference
        return rate, columns

    def curves(self, image: int) -> list[dict[str, Any]]:
        """For each series its rates, and by metric its qualities and rate differences."""
        curves = []
        for rate, columns in self._curves:
            order = np.argsort(rate[image])[: np.isfinite(rate[image]).sum()]
            scores = {
                metric: [_rounded(quality[image, order], ".6g"), _rounded(difference[image, order], ".2f")]
                for metric, (quality, difference) in columns.items()
            }
            curves.append({"bpp": _rounded(rate[image, order], ".4g"), "of": scores})
        return curves


def _by_interest(found: Findings, split: str, images: list[str]) -> list[int]:
    """Each curve's worst images first, then the others, each turn spread evenly over the set."""
    rows = found.by_image[found.by_image["split"] == split].sort_values("bd_rate_percent", ascending=False)
    place = {name: index for index, name in enumerate(images)}
    worst = rows.groupby(["curve", "metric"])["image"].head(3).map(place)
    spread = sorted(range(len(images)), key=lambda index: f"{index:032b}"[::-1])
    return list(dict.fromkeys([0, *worst, *spread]))


def explorer(found: Findings, series: Mapping[str, Sequence[Series]]) -> list[Part]:
    splits = {split: _Split(found, split, own) for split, own in series.items()}
    queues = [[(split, i) for i in _by_interest(found, split, one.images)] for split, one in splits.items()]
    kept: dict[str, dict[int, Any]] = {split: {} for split in splits}
    size = 0
    for split, image in (entry for turn in zip_longest(*queues) for entry in turn if entry):
        kept[split][image] = {"name": splits[split].images[image], "curves": splits[split].curves(image)}
        size += len(json.dumps(kept[split][image], separators=(",", ":")))
        if size > _MOST_BYTES:
            break
    data = {
        "anchor": found.title(found.anchor),
        "metrics": [{"name": metric, "title": found.axis_title(metric)} for metric in found.metrics],
        "splits": [
            {
                "name": "test images" if split == TEST else "images",
                "series": one.legend,
                "images": [kept[split][image] for image in sorted(kept[split])],
            }
            for split, one in splits.items()
        ],
    }
    parts: list[Part] = [Widget(__package__, "explorer.html", data)]
    count, total = sum(map(len, kept.values())), sum(len(one.images) for one in splits.values())
    if count < total:
        parts.append(
            f"To keep this page small it has the curves of {count:,} of the {total:,} images: the worst cases, and an "
            "even sample of the others. The tables count all."
        )
    return parts
