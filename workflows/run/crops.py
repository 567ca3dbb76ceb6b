"""Making a study's crops while its cluster is there, since the report is built from Parquet alone."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, groupby, zip_longest
from typing import Any

import pandas as pd
import pyarrow as pa

from cluster.errors import ClusterError
from codec.base import Codec
from codec.registry import BUILT_IN
from pipeline.store.errors import DamagedTableError
from pipeline.store.folder import opened
from pipeline.store.parts import content_key
from pipeline.store.schema import TRAIN
from pipeline.study.coders import Coder
from pipeline.study.model import Color, Label, is_number
from pipeline.tables.points import PointTable
from pipeline.tables.provenance import storable
from pipeline.tables.publish import publish_table
from pipeline.tables.results import Results
from pipeline.work.catalog import Cells
from pipeline.work.crops import CROPS_SCHEMA, CROPS_VERSION, Coding, CropTask, run_crop_task
from workflows.render.console import warn
from workflows.report.findings import find
from workflows.report.series import Series, chosen_series, is_main
from workflows.run.computation import Computation

# Low enough that codecs differ to the eye.
_WANTED_BPP = 0.25
_MOST_CURVES = 11
_QUICK_SECONDS = 2.0
_MEASURED = ("x", "y", "width", "height", "bpp", "score", "setting", "reason", "png")


@dataclass(frozen=True)
class _Curve:
    """The lossy points of one curve on one image."""

    series: Series
    label: Label
    codec: Codec
    parameter: str | None
    points: list[tuple[Any, float]]
    """The parameter's value and the rate, by rising rate."""
    whole: bool
    """Whether no point of it failed."""
    kept: dict[Any, str]
    """The digests of its kept streams, by the parameter's value."""
    seconds: float
    """Its longest encoding."""

    def params(self, value: Any) -> dict[str, Any]:
        return {**self.label.fixed, **self.series.setting, **({self.parameter: value} if self.parameter else {})}

    def nearest(self, bpp: float) -> tuple[Any, float]:
        return min(self.points, key=lambda point: abs(math.log(point[1] / bpp)))

    @property
    def adjustable(self) -> bool:
        """Whether values between the stored ones may be tried. Only a parameter model can say that they are valid."""
        values = [value for value, _ in self.points]
        known = self.codec.parameters is not None or any(isinstance(value, float) for value in values)
        # With a stream at hand, a nearer rate is worth only a few quick calls of a library.
        if self.kept and (self.label.codec not in BUILT_IN or self.seconds > _QUICK_SECONDS):
            return False
        return self.whole and known and not self.codec.probed and len(values) > 1 and all(map(is_number, values))

    @property
    def continuous(self) -> bool:
        if self.adjustable:
            with suppress(ValueError):
                ends = self.points[0][0], self.points[-1][0]
                self.codec.check(self.params(ends[0] + (ends[1] - ends[0]) / math.pi))
                return True
        return False

    def coding(self, target_bpp: float, metric: str) -> Coding:
        below = [point for point in self.points if point[1] < target_bpp]
        above = [point for point in self.points if point[1] > target_bpp]
        value, bpp = self.nearest(target_bpp)
        bracket = (below[-1], above[0]) if self.adjustable and below and above and bpp != target_bpp else None
        return Coding(
            Coder.of(self.label), self.params(value), self.parameter, target_bpp, bracket, not self.continuous, metric
        )


def _series(results: Results) -> list[Series]:
    """Those that matter for the first metric. Where they are too many, each label has its turn."""
    metric = results.study.metrics[0].name
    series = [one for one in chosen_series(find(results), TRAIN) if metric in one.roles]
    main = [one for one in series if is_main(one.roles[metric])]
    by_label = [list(own) for _, own in groupby(sorted(main, key=lambda one: one.label), lambda one: one.label)]
    by_label.sort(key=lambda own: main.index(own[0]))
    kept = [one for turn in zip_longest(*by_label) for one in turn if one][:_MOST_CURVES]
    return [one for one in main if one in kept]


def _images(results: Results, series: list[Series]) -> list[int]:
    """Spread evenly over the training images on which the first curve has points."""
    found = set(results.points(["image"], split=TRAIN, label=series[0].label, variant=series[0].variant)["image"])
    usable = [i for i, image in enumerate(results.run.images) if image.split == TRAIN and image.name in found]
    count = min(results.study.report.crops, len(usable))
    return [usable[turn * len(usable) // count] for turn in range(count)]


def _curves(computation: Computation, series: list[Series], images: list[int]) -> dict[int, list[_Curve]]:
    catalog, study = computation.catalog, computation.catalog.study
    cells = [catalog.cells(study.label(one.label), [one.setting], images) for one in series]
    table = PointTable(catalog, Cells.union(cells), computation.store)
    absent = set(zip(table.absent.image.tolist(), table.absent.work.tolist(), strict=True))
    points = pa.concat_tables([table.schema.empty_table(), *table.chunks()]).to_pandas()
    curves: dict[int, list[_Curve]] = {image: [] for image in images}
    for image in images:
        for one, own in zip(series, cells, strict=True):
            label = study.label(one.label)
            codec, parameter = catalog.codecs[label.name], label.rate_parameter
            wanted = {"image": catalog.images[image].name, "label": one.label, "variant": one.variant}
            rows = points[(points[list(wanted)] == pd.Series(wanted)).all(axis=1)]
            stored = [(image, work) not in absent for work in own.work[own.image == image].tolist()]
            if parameter:
                values = list(compress(label.rates, stored))
            else:  # A ladder stores the step that it chose.
                chosen = (name for name in codec.rate_parameters if name != "bpp" and name in rows)
                parameter = next((name for name in chosen if rows[name].notna().all()), None)
                values = rows[parameter].tolist() if parameter else [None] * len(rows)
            measured = zip(values, rows["bpp"].tolist(), rows["lossless"], strict=True)
            lossy = sorted(((v, bpp) for v, bpp, exact in measured if bpp > 0 and not exact), key=lambda p: p[1])
            if lossy:
                digests = zip(values, rows["stream_sha256"].fillna(""), strict=True)
                kept = {value: digest for value, digest in digests if digest in computation.streams}
                curve = _Curve(one, label, codec, parameter, lossy, all(stored), kept, rows["encode_seconds"].max())
                curves[image].append(curve)
    return curves


def _target_bpp(curves: list[_Curve]) -> float:
    """A rate that all the curves reach, if there is one, and that the least adjustable of them has a point at."""
    low, high = max(curve.points[0][1] for curve in curves), min(curve.points[-1][1] for curve in curves)
    if low > high:
        low, high = curves[0].points[0][1], curves[0].points[-1][1]
    target = min(max(_WANTED_BPP, low), high)
    stiffest = min(curves, key=lambda curve: (curve.adjustable, curve.continuous))
    if stiffest.continuous:
        return target
    rates = [bpp for _, bpp in stiffest.points]
    return min(rates, key=lambda bpp: (not low <= bpp <= high, abs(math.log(bpp / target))))


def _task(
    computation: Computation, image: int, color: Color, curve: _Curve | None = None, target_bpp: float = 0
) -> CropTask:
    """Without a curve, that of the original."""
    catalog = computation.catalog
    source, study, metric = catalog.images[image], catalog.study, catalog.study.metrics[0]
    content: list[Any] = [
        CROPS_VERSION,
        source.key_text(color),
        computation.store.floor(curve.label.name if curve else None),
    ]
    coding, kept = None, {}
    if curve:
        coding = curve.coding(target_bpp, metric.reference)
        params, score = curve.codec.check(coding.params), catalog.score_columns[metric.name]
        facts = {name: value for name, value in vars(coding).items() if name != "coder"}
        content += [facts | {"codec": curve.codec.name, "params": params, "metric": score}]
        content += [catalog.version(curve.label, params)]
        for value, _ in coding.bracket or [curve.nearest(target_bpp)]:
            if (stream := computation.streams.read(curve.kept.get(value))) is not None:
                kept[value] = stream
    key = content_key(json.dumps(content, sort_keys=True))
    return CropTask(
        key,
        source,
        color,
        study.background,
        study.folder,
        *computation.worker_setting,
        coding,
        curve.label.conversion if curve else None,
        kept,
    )


def _wanted(computation: Computation, results: Results) -> list[tuple[dict[str, Any], CropTask]]:
    """Each crop's names and its task, with an image's originals before its codings."""
    catalog, metric = computation.catalog, results.study.metrics[0]
    series = _series(results) if results.study.report.crops else []
    wanted = []
    for image, curves in _curves(computation, series, _images(results, series)).items() if series else []:
        if not curves:
            continue
        target = _target_bpp(curves)
        names = {"image": catalog.images[image].name, "target_bpp": target}
        grey = catalog.images[image].digest == catalog.images[image].luma_digest
        colors: list[Color] = ["luma" if grey else curve.label.color for curve in curves]
        wanted += [(names | {"color": color}, _task(computation, image, color)) for color in dict.fromkeys(colors)]
        for curve, color in zip(curves, colors, strict=True):
            own = {"label": curve.label.name, "variant": curve.series.variant, "color": color, "metric": metric.name}
            wanted.append((names | own, _task(computation, image, color, curve, target)))
    return wanted


def _stored(results: Results) -> dict[int, dict[str, Any]]:
    """The crops of every study in the folder, by key."""
    rows = []
    for path in results.folder.files("crops"):
        with suppress(DamagedTableError), opened(path) as file:
            rows += file.read().to_pylist()
    return {row["key"]: {name: row[name] for name in _MEASURED} for row in rows}


def make_crops(computation: Computation, results: Results) -> None:
    """Publish the table `crops`. A crop that fails is a warning, and is tried again by a run that computes points."""
    try:
        wanted = _wanted(computation, results)
    except ValueError as error:  # A user's codec may refuse the step that it chose itself.
        warn(f"no crops: {error}")
        wanted = []
    made = _stored(results)
    if results.run.computed_points:
        made = {key: row for key, row in made.items() if row["png"] is not None}
    tasks = {task.key: task for _, task in wanted if task.key not in made}
    try:
        for outcomes in computation.session.run(run_crop_task, tasks.values()) if tasks else []:
            made |= {one.task.key: one.result or {"reason": storable(one.error)} for one in outcomes}
    except ClusterError as error:
        made |= {key: {"reason": storable(str(error))} for key in tasks if key not in made}
    rows = [names | {"key": task.key} | made[task.key] for names, task in wanted]
    for row in {row["reason"]: row for row in rows if row.get("reason")}.values():
        warn(f"no crop of {row.get('label', 'the original')} on {row['image']}: {row['reason']}")
    frame = pa.Table.from_pylist(rows, CROPS_SCHEMA).to_pandas()
    publish_table(results.folder, "crops", results.study.name, frame, CROPS_SCHEMA, results.run.run_id)
