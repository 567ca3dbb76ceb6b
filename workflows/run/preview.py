"""What a run would do, for `--dry-run`. Nothing is written."""

import shutil
from datetime import timedelta

import numpy as np

from cluster.slurm.jobscript import job_script
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.store.schema import TEST, TRAIN
from pipeline.store.streams import Streams
from pipeline.study.conditions import conditions
from pipeline.study.sources import Sources
from pipeline.text.phrases import first_few, size_text
from pipeline.work.batches import Costs
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.plan import Plan, make_plan, stranded_encodings
from workflows.render.console import warn
from workflows.run.computing.computation import on_gpus
from workflows.run.computing.forewarnings import too_long, untracked_files, untracked_scripts, with_memory
from workflows.run.runner import RunOptions
from workflows.run.stages import cells_of, planned_curves
from workflows.tuning.space import spaces

_WORKERS_ASSUMED = 2
# In the store, the points and the BD table together.
_POINT_BYTES, _SCORE_BYTES = 30, 20


def _core_hours(plan: Plan, costs: Costs) -> str:
    total = float(costs.seconds.sum())
    hours = f"{total / 3600:.3f}" if total >= 1.8 or not total else "under 0.001"
    numbers = np.unique(plan.catalog.label_numbers(plan.pending[costs.places[costs.guessed & ~costs.timed]]))
    if untimed := [plan.catalog.study.labels[number].name for number in numbers]:
        return (
            f"unknown, since no time is stored for {first_few(untimed)} (run one image first); "
            f"{hours} at a guess of a second or so a megapixel"
        )
    if costs.seconds[costs.timed].sum() > total / 2:
        return f"{hours} (from stored times; the longest point takes {timedelta(seconds=round(costs.seconds.max()))})"
    return f"{hours} (a rough estimate for one modern core)"


def _disk_space(plan: Plan, costs: Costs, folder: ResultFolder) -> str:
    rows = plan.pending_points * _POINT_BYTES + int(plan.lacking.sum()) * _SCORE_BYTES * plan.pending_points / max(
        len(plan.pending), 1
    )
    text = f"about {size_text(rows + costs.new_stream_bytes)} more"
    if costs.new_stream_bytes:
        guessed = (plan.keeps & ~plan.kept)[costs.places] & ~costs.timed
        text += f", {size_text(costs.new_stream_bytes)} of it streams" + " (at a guess of their rates)" * bool(
            guessed.any()
        )
    nearest = next(path for path in (folder.root, *folder.root.parents) if path.exists())
    return f"{text}; {size_text(shutil.disk_usage(nearest).free)} is free"


def preview(sources: Sources, folder: ResultFolder, options: RunOptions) -> str:
    study = sources.study
    catalog, store = Catalog(study, sources.images), Store(folder, study.name)
    for label in options.recomputed(study):
        store.ignore_earlier_work(label)
    cells = Cells.union(
        cells_of(catalog, planned_curves(catalog, split, search=False), split) for split in (TRAIN, TEST)
    )
    plan = make_plan(catalog, cells, store, Streams(folder))
    for place, _ in stranded_encodings(plan):
        plan.coded[place] = plan.kept[place] = True
    costs = Costs(plan, np.arange(len(plan.pending)))
    workers, gpu = options.cluster.workers or _WORKERS_ASSUMED, on_gpus(options.cluster, options.backend)
    for message in [*untracked_scripts(plan), *untracked_files(plan), *too_long(plan, options.cluster)]:
        warn(message)
    only_scored = catalog.expected_points(plan.pending[plan.kept])
    tests = len(sources.of(TEST))
    lines = {
        "study": study.name,
        "images": f"{len(sources.of(TRAIN))}" + (f", and {tests} test images" if tests else ""),
        "points": f"{catalog.expected_points(cells):,}",
        "stored": f"{catalog.expected_points(plan.stored):,}",
        "to compute": f"{plan.pending_points:,}" + f", of which {only_scored:,} from kept streams" * bool(only_scored),
        "tasks": f"{len(costs.batches(workers, gpu=gpu)):,}",
        "core-hours": _core_hours(plan, costs),
        "disk space": _disk_space(plan, costs, folder),
    }
    text = [f"{name + ':':<12}{value}" for name, value in lines.items()]
    text += conditions(study, sources.images)
    if any(catalog.codecs[label.name].ladder_points and not label.rate_parameter for label in study.labels):
        text.append("A ladder counts in full here; it has fewer points where a curve cannot reach every rate.")
    if aimed := [label for label in study.labels if label.targets]:
        targets = len(sources.images) * sum(one.curve_count * len(one.members({})) * len(one.targets) for one in aimed)
        text.append(
            f"Not counted: {targets:,} targets of {first_few([one.name for one in aimed])}, at about 4 encodes each."
        )
    if options.search and spaces(study):
        text.append("These are the full grid's figures. The search computes under a tenth of a large grid.")
    if tests and spaces(study):
        curves = (
            sum(len(space.modes()) for space in spaces(study)) * len(study.metrics) * (len(study.tuning.ranges) or 1)
        )
        text.append(f"Each test image gets up to {curves} more curves, once their parameters are estimated.")
    if options.cluster.target == "slurm":
        text += ["", job_script(with_memory(options.cluster, catalog), folder.root / "logs", "RUN")]
    return "\n".join(text)
