"""Making a study's crops while its cluster is there, since the report is built from Parquet alone."""

import json
import math
from contextlib import suppress
from itertools import groupby, zip_longest
from typing import Any

import pyarrow as pa

from cluster.errors import ClusterError
from pipeline.store.errors import DamagedTableError
from pipeline.store.folder import opened, run_id_of
from pipeline.store.parts import content_key
from pipeline.store.schema import TRAIN
from pipeline.study.coders import Coder
from pipeline.study.model import Color
from pipeline.study.sources import SourceImage
from pipeline.study.targets import Aim
from pipeline.tables.nearest import match_for
from pipeline.tables.provenance import Run, read_run, storable
from pipeline.tables.publish import publish_table
from pipeline.tables.results import Results
from pipeline.tables.tracing import TracedPoint, Tracer
from pipeline.work.crops import CROPS_SCHEMA, CROPS_VERSION, CropTask, run_crop_task
from pipeline.work.matching import Match
from workflows.render.console import warn
from workflows.report.findings import find
from workflows.report.series import Series, chosen_series, is_main
from workflows.run.computing.computation import Computation

# Low enough that codecs differ to the eye.
_WANTED_BPP = 0.25
_MOST_CURVES = 11
_MEASURED = ("x", "y", "width", "height", "bpp", "score", "setting", "reason", "png")
_UNSEARCHED = "evalpipe 0.1.0 made it, and the next run that computes a point searches again"


def _series(results: Results) -> list[Series]:
    """Those that matter for the first metric. Where they are too many, each label has its turn."""
    metric = results.study.metrics[0].name
    series = [one for one in chosen_series(find(results), TRAIN) if metric in one.roles]
    main = [one for one in series if is_main(one.roles[metric])]
    by_label = [list(own) for _, own in groupby(sorted(main, key=lambda one: one.label), lambda one: one.label)]
    by_label.sort(key=lambda own: main.index(own[0]))
    kept = [one for turn in zip_longest(*by_label) for one in turn if one][:_MOST_CURVES]
    return [one for one in main if one in kept]


def _images(results: Results, series: list[Series]) -> list[SourceImage]:
    """Spread evenly over the training images on which the first curve has points."""
    rows = results.curves(series[0].label).rows([series[0].variant])[:, 0]
    usable = [image for image, row in zip(results.images(), rows, strict=True) if row]
    count = min(results.study.report.crops, len(usable))
    return [usable[turn * len(usable) // count] for turn in range(count)]


def _target_bpp(tracer: Tracer, results: Results, curves: list[list[TracedPoint]]) -> float:
    """A rate that all the curves reach, if there is one, and that the least adjustable of them has a point at."""
    rates = [sorted(point.row["bpp"] for point in own) for own in curves]
    low, high = max(own[0] for own in rates), min(own[-1] for own in rates)
    if low > high:
        low, high = rates[0][0], rates[0][-1]
    target = min(max(_WANTED_BPP, low), high)
    matches = [
        found[0] for own in curves if (found := match_for(tracer, own, Aim.at(target), results.study.metrics[0]))
    ]
    stiffest = min(matches, key=_freedom)
    if _freedom(stiffest) == 2:
        return float(target)
    return min(stiffest.known.values(), key=lambda bpp: (not low <= bpp <= high, abs(math.log(bpp / target))))


def _freedom(match: Match) -> int:
    """0 for its stored points alone, 1 for whole numbers, 2 for any."""
    return 0 if match.domain is None or match.domain.choices else 1 if match.domain.whole else 2


def _task(
    computation: Computation, image: SourceImage, color: Color, found: tuple[Match, TracedPoint] | None = None
) -> CropTask:
    """Without a match, that of the original."""
    study, label = computation.catalog.study, found[1].label if found else None
    content: list[Any] = [CROPS_VERSION, image.key_text(color), computation.store.floor(label.name if label else None)]
    more: dict[str, Any] = {}
    if found and label:
        match, metric = found[0], study.metrics[0]
        content += [match.params, match.aim.value, list(match.known.items()), repr(match.domain)]
        content += [
            found[1].row["codec"],
            found[1].row["codec_version"],
            computation.catalog.score_columns[metric.name],
        ]
        more = {"match": match, "metric": metric.reference, "conversion": label.conversion}
    key = content_key(json.dumps(content, sort_keys=True))
    return CropTask(key, image, color, study.background, study.folder, *computation.worker_setting, **more)


def _wanted(computation: Computation, results: Results) -> list[tuple[dict[str, Any], CropTask]]:
    """Each crop's names and its task, with an image's originals before its codings."""
    study, metric = results.study, results.study.metrics[0]
    tracer = Tracer(results, {Coder.of(label): computation.catalog.codecs[label.name] for label in study.labels})
    series = _series(results) if study.report.crops else []
    images = _images(results, series) if series else []
    points = [list(tracer.points(study.label(one.label), [i.name for i in images], [one.setting])) for one in series]
    wanted = []
    for image in images:
        lossy = [
            [one for one in own if one.image is image and one.row["bpp"] > 0 and not one.row["lossless"]]
            for own in points
        ]
        curves = [(one, own) for one, own in zip(series, lossy, strict=True) if own]
        if not curves:
            continue
        target = _target_bpp(tracer, results, [own for _, own in curves])
        names = {"image": image.name, "target_bpp": target}
        colors: list[Color] = ["luma" if image.digest == image.luma_digest else own[0].label.color for _, own in curves]
        wanted += [(names | {"color": color}, _task(computation, image, color)) for color in dict.fromkeys(colors)]
        for (one, own), color in zip(curves, colors, strict=True):
            if found := match_for(tracer, own, Aim.at(target), metric):
                facts = {
                    "label": one.label,
                    "variant": found[1].row["variant"],
                    "metric": metric.name,
                    "limit": found[0].limit,
                }
                wanted.append((names | facts | {"color": color}, _task(computation, image, color, found)))
    return wanted


def _stored(results: Results) -> dict[int, dict[str, Any]]:
    """The crops of every study in the folder, by key."""
    rows = []
    for path in results.folder.files("crops"):
        with suppress(DamagedTableError), opened(path) as file:
            rows += file.read().to_pylist()
    return {row["key"]: {name: row[name] for name in _MEASURED} for row in rows}


def _of_the_first_release(results: Results) -> list[dict[str, Any]]:
    """Its crops have other keys. They stay while the study is the same, so that an upgrade costs no encoding."""

    def asked(run: Run) -> list[object]:
        study = run.resolved_study
        grids = [(one.name, one.color, one.fixed, one.axes, one.rates) for one in study.labels]
        images = [(image.name, image.digest) for image in run.images]
        return [grids, images, run.codec_versions, study.metrics[0].name, study.report.crops, study.anchor]

    with (
        suppress(DamagedTableError, FileNotFoundError),
        opened(results.folder.path("crops", results.study.name)) as file,
    ):
        rows = [{"limit": _UNSEARCHED} | row for row in file.read().to_pylist()]
        is_old = not results.run.computed_points and all(row["limit"] == _UNSEARCHED for row in rows)
        if is_old and asked(read_run(results.folder, run_id_of(file))) == asked(results.run):
            return rows
    return []


def _made(computation: Computation, results: Results) -> list[dict[str, Any]]:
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
    return [names | {"key": task.key} | made[task.key] for names, task in wanted]


def make_crops(computation: Computation, results: Results) -> None:
    """Publish the table `crops`. A crop that fails is a warning, and is tried again by a run that computes points."""
    rows = _of_the_first_release(results) or _made(computation, results)
    for row in {row["reason"]: row for row in rows if row.get("reason")}.values():
        warn(f"no crop of {row.get('label', 'the original')} on {row['image']}: {row['reason']}")
    frame = pa.Table.from_pylist(rows, CROPS_SCHEMA).to_pandas()
    publish_table(results.folder, "crops", results.study.name, frame, CROPS_SCHEMA, results.run.run_id)
