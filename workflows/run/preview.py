"""What a run would do, for `--dry-run`. Nothing is written."""

from cluster.session import job_script
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.store.schema import TEST, TRAIN
from pipeline.study.model import Study
from pipeline.study.sources import Sources
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.plan import make_plan
from workflows.run.computation import on_gpus
from workflows.run.runner import RunOptions
from workflows.run.stages import planned_cells
from workflows.tuning.space import spaces

_WORKERS_ASSUMED = 2


def preview(study: Study, sources: Sources, folder: ResultFolder, options: RunOptions) -> str:
    catalog, store = Catalog(study, sources.images), Store(folder, study.name)
    if options.recompute:
        store.ignore_earlier_work()
    cells = Cells.union(planned_cells(catalog, split, search=False) for split in (TRAIN, TEST))
    plan = make_plan(catalog, cells, store)
    tasks = sum(
        1
        for _ in plan.batches(
            options.cluster.workers or _WORKERS_ASSUMED, gpu=on_gpus(options.cluster, options.backend)
        )
    )
    tests = len(sources.of(TEST))
    lines = {
        "study": study.name,
        "images": f"{len(sources.of(TRAIN))}" + (f", and {tests} test images" if tests else ""),
        "points": f"{catalog.expected_points(cells):,}",
        "stored": f"{plan.stored_points:,}",
        "to compute": f"{plan.pending_points:,}",
        "tasks": f"{tasks:,}",
        "core-hours": f"{plan.core_seconds() / 3600:.3f} (a rough estimate for one modern core)",
    }
    text = [f"{name + ':':<12}{value}" for name, value in lines.items()]
    if any(catalog.codecs[label.codec].ladder_points and not label.rate_parameter for label in study.labels):
        text.append("A ladder counts in full here; it has fewer points where a curve cannot reach every rate.")
    if options.search and spaces(study):
        text.append("These are the full grid's figures. The search computes under a tenth of a large grid.")
    if tests and spaces(study):
        curves = (
            sum(len(space.modes()) for space in spaces(study)) * len(study.metrics) * (len(study.tuning.ranges) or 1)
        )
        text.append(f"Each test image gets up to {curves} more curves, once their parameters are estimated.")
    if options.cluster.target == "slurm":
        text += ["", job_script(options.cluster, folder.root / "logs", "RUN")]
    return "\n".join(text)
