"""Rows of a sheet that look like points and are none: averages, and a lossless coding with a number for infinity."""

import math
import re
from collections.abc import Sequence
from statistics import fmean

from pipeline.text.tables import Row

_SUMMARY = re.compile(
    r"(?i)(grand |overall |geo|geometric )?(averages?|avg|mean|median|overall|sum|total|ø)\b\W*(\(.*\)|(of|over) "
    r".*|all|values?)?|grandtotal"
)
_IN_DECIBELS = re.compile(r"(?i)snr|\bdb\b|_db")
_ENDS_AT_100 = re.compile(r"(?i)vmaf|ssimulacra|ssimu?2|mos\b|%|percent")
_NINES = re.compile(r"99+(\.9*0*)?|100+\.0")
# A PSNR of lossy coding stays below this, and a scale that ends at 100 seldom does.
_MOST_USUAL_DB = 70

Point = tuple[float, float]


def summary_lines(rows: Sequence[Row], image_at: int | None) -> set[int]:
    """Those that say so in any cell. A column that says `mean` all the way down only names a method."""
    found: dict[int, set[int]] = {}
    for line, cells in rows:
        for column in (column for column, cell in enumerate(cells) if _SUMMARY.fullmatch(cell)):
            found.setdefault(column, set()).add(line)
    return {
        line for column, lines in found.items() if column == image_at or 2 * len(lines) <= len(rows) for line in lines
    }


def ends_in_its_mean(points: Sequence[Point]) -> bool:
    """For a row of averages that has no name. Its digits may have been rounded."""
    if len(points) < 4:
        return False
    rates, scores = zip(*points[:-1], strict=True)
    in_order = list(rates) in (sorted(rates), sorted(rates, reverse=True)) and len(set(rates)) == len(rates)
    return in_order and all(
        math.isclose(last, fmean(own), abs_tol=0.002 * (max(own) - min(own)))
        for last, own in zip(points[-1], (rates, scores), strict=True)
    )


def placeholders(points: Sequence[Point], heading: str, all_scores: Sequence[float]) -> list[int]:
    """The places of a curve's top points whose score stands for an infinite one, such as 99.99, 100 or 999.99 dB.

    The column's heading settles whether the scale ends at 100. Where it does not, the file's other scores do.
    """
    is_decibels = bool(_IN_DECIBELS.search(heading))

    def is_suspect(score: float) -> bool:
        return bool(_NINES.fullmatch(repr(score))) or (is_decibels and score > 150)

    lossy = [point for point in points if not is_suspect(point[1])]
    if not lossy:
        return []
    top_rate, top, low = max(rate for rate, _ in lossy), max(one for _, one in lossy), min(one for _, one in lossy)
    looks_like_decibels = not _ENDS_AT_100.search(heading) and all(
        one < _MOST_USUAL_DB or is_suspect(one) for one in all_scores
    )
    return [
        place
        for place, (rate, score) in enumerate(points)
        if is_suspect(score) and rate >= top_rate and score > top
        if (is_decibels and score - top > 10)
        or (score > 3 * top and score > 100)
        or (looks_like_decibels and score - top > top - low)
    ]
