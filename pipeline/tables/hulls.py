"""One curve from the best points of several."""

from dataclasses import replace

import numpy as np

from metrics.bjontegaard import QualityScale, quality_at
from pipeline.study.model import Label, Study, variant_name
from pipeline.tables.curves import Curves, Matrix


def member_names(label: Label, variants: list[str]) -> dict[str, list[str]]:
    """The variants of points, by the variant of the hull that they belong to."""
    endings = sorted(map(variant_name, label.members({})), key=len, reverse=True)
    found: dict[str, list[str]] = {}
    for variant in variants:
        ending = next(one for one in endings if variant == one or variant.endswith(f", {one}"))
        found.setdefault(variant.removesuffix(ending).removesuffix(", "), []).append(variant)
    return found


def on_envelope(rate: Matrix, quality: Matrix) -> np.ndarray:
    """Which points no other point beats, and no other curve passes above. The arrays are by hull, member and point.

    A Pareto front would keep a worse curve's points that fall between a better one's, and so lose to that curve alone.
    A convex hull would drop sound points of a curve that is the best everywhere.
    """
    count, members, points = rate.shape
    flat_rate, flat_quality = rate.reshape(count, -1), quality.reshape(count, -1)
    kept = np.isfinite(flat_quality)
    for member in range(members):
        beaten = quality_at(rate[:, member], quality[:, member], flat_rate) > flat_quality + 1e-9 * np.abs(flat_quality)
        beaten[:, member * points : (member + 1) * points] = False
        kept &= ~beaten
    order = np.lexsort((-np.nan_to_num(flat_quality, nan=-np.inf), flat_rate))
    rising = np.take_along_axis(np.where(kept, flat_quality, -np.inf), order, axis=1)
    best_before = np.pad(np.maximum.accumulate(rising, axis=1)[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
    np.put_along_axis(kept, order, rising > best_before, axis=1)
    return kept


def hulls(curves: Curves, study: Study, name: str) -> Curves:
    """A label's curves as they are compared. A hull's row has all its members' points, but scores only at the best."""
    label = study.label(name)
    if not label.pooled or not curves.variants:
        return curves
    groups = member_names(label, curves.variants)
    most = max(map(len, groups.values()))
    rows = np.stack([curves.rows([*own, *[None] * (most - len(own))]) for own in groups.values()], axis=1)
    present = rows.any(axis=2)
    row_of = np.where(present, np.cumsum(present).reshape(present.shape), 0)
    rows = np.vstack([np.zeros(most, np.intp), rows[present]])
    quality = {}
    for metric in study.metrics:
        scores = curves.quality[metric.name][rows]
        kept = on_envelope(curves.rate[rows], QualityScale(metric.higher_is_better).rising(scores))
        quality[metric.name] = np.where(kept, scores.reshape(len(rows), -1), np.nan)
    return replace(
        curves,
        variants=list(groups),
        row_of=row_of,
        rate=curves.rate[rows].reshape(len(rows), -1),
        quality=quality,
        lossless=None if curves.lossless is None else curves.lossless[rows].reshape(len(rows), -1),
        yardsticks={metric: own[rows.max(axis=1)] for metric, own in curves.yardsticks.items()},
    )
