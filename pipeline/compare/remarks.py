"""What to tell of a comparison, so that its reader can go and look: which points, which end, which image."""

from collections.abc import Mapping, Sequence
from statistics import fmean, median

_FAR_DEVIATIONS = 10
_LEAST_PULL_PERCENT = 3


def dropped_points(rates: Sequence[float], rising: Sequence[float]) -> list[int]:
    """The places of those that a Pareto front leaves out, other than repeats."""
    kept: set[tuple[float, float]] = set()
    best, dropped = -float("inf"), []
    for place in sorted(range(len(rates)), key=lambda place: (rates[place], -rising[place])):
        if rates[place] > 0 and rising[place] > best:
            best = rising[place]
            kept.add((rates[place], best))
        elif (rates[place], rising[place]) not in kept:
            dropped.append(place)
    return dropped


def lacking_ends(anchor: Sequence[float], test: Sequence[float], *, lower_is_better: bool) -> str:
    """Where two curves' scores fall short of each other by over a tenth of all that they span."""
    span, parts = max(*anchor, *test) - min(*anchor, *test), []
    for end, pick in zip(("low", "high"), (max, min) if lower_is_better else (min, max), strict=True):
        ends = {"the anchor": pick(anchor), "the test curve": pick(test)}
        far, near = sorted(ends, key=ends.__getitem__, reverse=pick is max)
        if abs(ends[far] - ends[near]) > span / 10:
            parts.append(
                f"at the {end} end of quality {near} stops at {ends[near]:g}, and {far} goes on to {ends[far]:g}"
            )
    return ", while ".join(parts)


def outlier(bd_rates: Mapping[str, float]) -> str | None:
    """For images that lie far from the rest, and pull the mean away from it."""
    if len(bd_rates) < 3:
        return None
    middle, mean = median(bd_rates.values()), fmean(bd_rates.values())
    usual = median(abs(value - middle) for value in bd_rates.values())
    far = {name: value for name, value in bd_rates.items() if abs(value - middle) > _FAR_DEVIATIONS * max(usual, 2)}
    if not far or abs(mean - middle) < max(_LEAST_PULL_PERCENT, abs(middle) / 5):
        return None
    named = ", ".join(f"{name} ({far[name]:+.1f} %)" for name in sorted(far, key=lambda name: -abs(far[name]))[:3])
    return f"the mean BD-rate of {mean:+.1f} % is pulled by {named}; the median is {middle:+.1f} %"
