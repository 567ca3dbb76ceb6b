"""What a plan shows before any work: points that are too long for a job, and scripts that may hide an upgrade."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from cluster.site import seconds
from cluster.slurm.jobscript import worker_walltime_s
from cluster.spec import ClusterSpec
from codec.command.codec import Command
from metrics.core.base import Metric
from pipeline.study.model import Study, is_number
from pipeline.study.sources import SourceImage
from pipeline.text.phrases import counted, first_few
from pipeline.work.batches import Costs
from pipeline.work.catalog import Catalog
from pipeline.work.plan import Plan

# For reading the image, and for scoring.
_SPARE_SECONDS = 60
# Rounded up from the measured peaks of single workers on large images.
_WORKER_MIB, _BYTES_A_PIXEL, _HEAVY_BYTES_A_PIXEL = 512, (50, 110), 70
_LIGHT_METRIC_COST = 3e-3


def task_memory_mib(study: Study, images: Sequence[SourceImage], metrics: Sequence[Metric]) -> int:
    """For the largest image, since a worker holds the reference's side of every metric at once."""
    heavy = {
        type(metric) if metric.shares_work else metric.name for metric in metrics if metric.cost > _LIGHT_METRIC_COST
    }
    in_color = any(label.color != "luma" for label in study.labels)
    most = max(
        one.width * one.height * (_BYTES_A_PIXEL[in_color and one.channels > 1] + _HEAVY_BYTES_A_PIXEL * len(heavy))
        for one in images
    )
    return _WORKER_MIB + 256 * math.ceil(most / (256 << 20))


def with_memory(cluster: ClusterSpec, catalog: Catalog) -> ClusterSpec:
    return replace(cluster, task_memory_mib=task_memory_mib(catalog.study, catalog.images, catalog.metrics))


def with_patience(cluster: ClusterSpec, study: Study) -> ClusterSpec:
    """A stall timeout that leaves an encoder and then its decoder the `timeout_seconds` that the study gives them."""
    given = [
        value
        for label in study.labels
        for value in (label.axes | label.pooled).get("timeout_seconds", [label.fixed.get("timeout_seconds")])
    ]
    repeats = max(label.options.repeats for label in study.labels)
    needed = max((2 * repeats * value + _SPARE_SECONDS for value in given if is_number(value)), default=0)
    if needed <= seconds(cluster.site.stall_timeout):
        return cluster
    return replace(cluster, site=cluster.site.model_copy(update={"stall_timeout": f"{math.ceil(needed)}s"}))


def too_long(plan: Plan, cluster: ClusterSpec) -> list[str]:
    """The points whose stored times pass a job's walltime. They are still tried, since a node may be faster."""
    costs = Costs(plan, np.arange(len(plan.pending))) if cluster.target == "slurm" else None
    if costs is None or not costs.timed.any():
        return []
    walltime_s, catalog = worker_walltime_s(cluster.site), plan.catalog
    order = np.argsort(-costs.seconds * costs.timed)
    over = plan.pending[costs.places[order][(costs.seconds * costs.timed)[order] > walltime_s]]
    if not len(over):
        return []
    names = [catalog.cell_name(over[i : i + 1]) for i in range(len(over))]
    longest = timedelta(seconds=round(costs.seconds[order[0]]))
    return [
        f"by the stored times, {counted(len(over), 'point')} cannot fit the walltime of "
        f"{timedelta(seconds=walltime_s)}: {first_few(names, 3)}. The longest should take {longest}. Raise --walltime."
    ]


def untracked_scripts(plan: Plan) -> list[str]:
    """For labels whose stored codings are used again, though a script of theirs may call a program that has changed."""
    catalog, scripts = plan.catalog, {}
    reused = np.concatenate([plan.stored.work, plan.pending.work[plan.coded]])
    for work in {catalog.works[index].label.name: catalog.works[index] for index in np.unique(reused)}.values():
        codec = catalog.codecs[work.label.name]
        if (
            isinstance(codec, Command)
            and work.label.options.depends_on is None
            and (found := codec.scripts(work.params))
        ):
            scripts[work.label.name] = found[0].name
    if not scripts:
        return []
    return [
        f"stored points of {first_few([f'{label} ({name})' for label, name in scripts.items()])} are reused, but what "
        'a script calls is not tracked. Name that in options.depends_on = ["PROGRAM"], or write [] if it calls nothing.'
    ]


def untracked_files(plan: Plan) -> list[str]:
    """For points that release 0.1.0 stored, with nothing in their key of the files that their parameters name."""
    catalog = plan.catalog
    works = (catalog.works[index] for index in np.unique(plan.pending.work[~plan.coded]))
    former = {catalog.key_without_files(work): work for work in works if work.files}
    found: set[int] = set()
    for part in plan.store.scan({"work"}.__contains__) if former else ():
        found |= former.keys() & set(part["work"].unique().to_pylist())
    if not found:
        return []
    stale = [work for key, work in former.items() if key in found]
    labels, files = (
        {*names} for names in zip(*((work.label.name, work.files[0].path.name) for work in stale), strict=True)
    )
    return [
        f"stored points of {first_few(sorted(labels))} are computed again: they do not record what "
        f"{first_few(sorted(files), 3)} held when they were made, so they may be of other weights."
    ]
