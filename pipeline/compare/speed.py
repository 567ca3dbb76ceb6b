"""How fast each curve encodes and decodes, at equal quality."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.compare.bd import quality_scale
from pipeline.store.schema import TRAIN
from pipeline.study.model import BdSettings, MetricInfo
from pipeline.tables.hulls import member_names
from pipeline.tables.results import Results
from pipeline.text.phrases import first_few

TIMES = ("encode_seconds", "encode_cpu_seconds", "decode_seconds", "decode_cpu_seconds")
PER_MEGAPIXEL = tuple(f"{name}_per_megapixel" for name in TIMES)
SPEED_METHOD = (
    "Speed is the images' megapixels over their time, on one thread unless the codec starts more. An image's time is "
    "averaged over the qualities that the curves share there."
)
_SAMPLES = 9

Curve = tuple[str, str]
"""A label and a variant."""


def _timed_points(results: Results, curve: Curve, metric: MetricInfo) -> dict[str, np.ndarray]:
    """By image: rows of score and `TIMES`. A hull has only the points that are on it."""
    label = results.study.label(curve[0])
    columns = ["image", metric.name, *filter(results.has_column, TIMES)]
    variants = [curve[1]]
    if label.pooled:
        variants = member_names(label, results.member_curves(label.name).variants).get(curve[1], [])
    points = results.points(columns, split=TRAIN, label=label.name, variant=variants, lossless=False)
    points = points.reindex(columns=["image", metric.name, *TIMES]).dropna(subset=[metric.name, TIMES[0]])
    values = points.drop(columns="image").to_numpy(float)
    found = {image: values[rows] for image, rows in points.groupby("image").indices.items()}
    if label.pooled:
        hull = results.curves(label.name)
        scores = dict(zip(hull.images, hull.quality[metric.name][hull.rows([curve[1]])[:, 0]], strict=True))
        found = {image: own[np.isin(own[:, 0], scores[image])] for image, own in found.items()}
    return found


def _shared(spans: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """The qualities at which to read the times: within all the spans, or else the one that most of them hold."""
    low, high = max(spans[:, 0].max(), limits[0]), min(spans[:, 1].min(), limits[1])
    if low <= high:
        return np.linspace(low, high, _SAMPLES)
    ends = spans.ravel()
    return ends[[((spans[:, :1] <= ends) & (ends <= spans[:, 1:])).sum(axis=0).argmax()]]


def speeds(results: Results, curves: Sequence[Curve], metric: MetricInfo, settings: BdSettings) -> pd.DataFrame:
    """A row for each curve that has times: `PER_MEGAPIXEL`, and on how many images it was at the shared qualities."""
    scale = quality_scale(metric, settings)
    limits = scale.rising_range(settings.quality_range.get(metric.name)) or (-np.inf, np.inf)
    timed = {curve: own for curve in dict.fromkeys(curves) if (own := _timed_points(results, curve, metric))}
    sums = {curve: np.zeros(len(TIMES) + 3) for curve in timed}
    for image in results.images():
        points = {curve: own[image.name] for curve, own in timed.items() if len(own.get(image.name, ()))}
        qualities = {curve: np.nan_to_num(scale.rising(own[:, 0]), nan=1e3) for curve, own in points.items()}
        at = (
            _shared(np.array([(own.min(), own.max()) for own in qualities.values()]), limits) if points else np.empty(0)
        )
        for curve, quality in qualities.items():
            order, logs = np.argsort(quality), np.log(np.maximum(points[curve][:, 1:], 1e-7))
            seconds = [np.exp(np.interp(at, quality[order], own[order])).mean() for own in logs.T]
            is_equal = quality.min() <= at[0] and at[-1] <= quality.max()
            sums[curve] += [*seconds, image.width * image.height / 1e6, 1, is_equal]
    rows = [
        (*curve, metric.name, *own[:-3] / own[-3], int(own[-2]), int(own[-1])) for curve, own in sums.items() if own[-2]
    ]
    return pd.DataFrame(rows, columns=["label", "variant", "metric", *PER_MEGAPIXEL, "n_timed", "n_at_equal_quality"])


def on_pareto_front(seconds: np.ndarray, bd_rate_percent: np.ndarray) -> np.ndarray:
    """Whether no other is at least as quick and as small, and better in one of the two."""
    as_good = (seconds <= seconds[:, None]) & (bd_rate_percent <= bd_rate_percent[:, None])
    return np.asarray(~(as_good & ~as_good.T).any(axis=1))


def processors(results: Results) -> dict[str, list[str]]:
    """The labels whose times were taken on each processor."""
    found: dict[str, dict[str, None]] = {}
    for step in ("encode", "decode"):
        name, seconds = f"{step}_processor", f"{step}_seconds"
        points = results.points(["label", seconds, *[name] * results.has_column(name)]).dropna(subset=seconds)
        pairs = points.reindex(columns=[name, "label"]).drop_duplicates().astype(object)
        for processor, label in pairs.fillna("a processor that was not recorded").itertuples(index=False):
            found.setdefault(processor, {})[label] = None
    return {processor: list(labels) for processor, labels in found.items()}


def mixed_processors(found: dict[str, list[str]]) -> list[str]:
    """A sentence, if there are several."""
    parts = [f"{first_few(labels, 3)} on {processor}" for processor, labels in found.items()]
    return [
        f"The times come from different CPUs, and cannot be compared: {first_few(parts, 3, '; ')}. "
        "For times to publish, run on one kind of node with --recompute."
    ] * (len(found) > 1)
