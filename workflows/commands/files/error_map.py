"""`score --error-map`: where a metric sees the error, as an image."""

from pathlib import Path

from matplotlib import colormaps

from metrics.core.base import MappedMetric, Metric, require_side
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.yuv.picture import rgb_like
from pipeline.images.files import write_image
from workflows.render.console import note


def mapped_metric(metrics: list[Metric]) -> MappedMetric:
    mapped = {type(metric): metric for metric in metrics if isinstance(metric, MappedMetric)}
    if len(mapped) != 1:
        raise InputError("--error-map draws one map. Give either --metric ssimulacra2 or --metric butteraugli_max.")
    return mapped.popitem()[1]


def write_error_map(path: Path, metric: MappedMetric, reference: Picture, distorted: Picture) -> None:
    require_side(reference, metric.name, 8)
    values = metric.error_map(reference, rgb_like(distorted, reference))
    write_image(path, Picture(colormaps["inferno"](values / metric.map_top, bytes=True)[..., :3], 255))
    note(f"note: {path} runs from black, no error, to pale yellow at {metric.map_top:g} and above")
