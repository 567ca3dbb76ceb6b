"""From a curve's published points on an image to the way to a rate or a score."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from metrics.bjontegaard import QualityScale, quality_at, rate_at
from pipeline.study.coders import Coder
from pipeline.study.model import MetricInfo
from pipeline.study.targets import RATE, Aim, Domain
from pipeline.tables.tracing import TracedPoint, Tracer, rate_parameter_of
from pipeline.work.matching import CLOSEST, Match

QUICK_SECONDS = 2.0
"""An encoder that takes longer is not run again just to come nearer."""


def _best_member(points: Sequence[TracedPoint], aim: Aim, metric: MetricInfo) -> list[TracedPoint]:
    """Of a hull: the one that is the best at the aim, or else the one that comes nearest to it."""
    ordered = sorted(points, key=lambda point: point.row["variant"])
    members = [list(own) for _, own in groupby(ordered, lambda point: point.row["variant"])]
    rising = QualityScale(metric.higher_is_better).rising

    def merit(own: list[TracedPoint]) -> tuple[bool, float]:
        curve = [[point.row["bpp"] for point in own]], rising([[point.row[metric.name] for point in own]])
        found = (quality_at(*curve, aim.value) if aim.of == RATE else -rate_at(*curve, rising(aim.value))).item()
        misses = aim.misses({index: point.row[aim.of] for index, point in enumerate(own)})
        return (True, found) if np.isfinite(found) else (False, -min(map(abs, misses.values()), default=math.inf))

    return max(members, key=merit) if len(members) > 1 else members[0]


def match_for(
    tracer: Tracer, points: Sequence[TracedPoint], aim: Aim, metric: MetricInfo
) -> tuple[Match, TracedPoint] | None:
    """And the nearest stored point. `metric` is the aim's, or at a rate, the one that a hull is the best in."""
    own = _best_member(points, aim, metric)
    label = own[0].label
    parameter = name if (name := rate_parameter_of(label)) in own[0].setting else None
    by_value = {point.setting.get(name): point for point in own}
    known = {value: point.row[aim.of] for value, point in by_value.items()}
    if not aim.misses(known):
        return None
    nearest, domain = by_value[aim.nearest(known)], None
    codec, seconds = tracer.codec(label), np.nan_to_num(nearest.row["encode_seconds"])
    if parameter is None or (len(label.rates) < 2 and parameter not in codec.rate_limits):
        limit = "it has only this setting"
    elif seconds > QUICK_SECONDS:
        limit = f"this is its nearest stored point, since an encoding takes {seconds:.0f} s"
    elif not tracer.is_same_version(nearest):
        limit = "this is its nearest stored point, since the codec has changed"
    else:
        domain = Domain.of(label, codec, parameter, as_listed=False)
        limit = (
            CLOSEST if parameter in codec.rate_limits else f"the search stays within the study's values of {parameter}"
        )
    params = {key: value for key, value in nearest.params.items() if key != parameter}
    stream = tracer.streams.read(nearest.sha256)
    kept = {} if stream is None else {aim.nearest(known): stream}
    return Match(Coder.of(label), params, nearest.scaling, parameter, aim, known, domain, limit, kept), nearest
