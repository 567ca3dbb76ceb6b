"""Rate-distortion points from a CSV file."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from metrics.core.errors import InputError
from pipeline.text.phrases import first_few
from pipeline.text.tables import (
    COMMENT,
    column_numbers,
    find_column,
    fitted_cells,
    is_number,
    matching_columns,
    plain_key,
    read_table,
    unit_of,
)

# Taken for an image, a row of averages would be counted twice in the mean.
_SUMMARIES = ("average", "avg", "mean", "median", "overall", "sum", "total", "grandtotal")


@dataclass(frozen=True)
class Curve:
    rate: list[float]
    quality: list[float]


@dataclass(frozen=True)
class CurveFile:
    path: Path
    curves: dict[str, Curve]
    """By image; a file with no image column has one curve, under the empty name."""
    units: tuple[str, str]
    """Of rate and of quality, where the header gives them in brackets."""
    warnings: list[str]


def read_curves(
    path: Path,
    *,
    rate_column: str = "rate",
    quality_column: str = "quality",
    image_column: str | None = None,
    decimal_mark: str | None = None,
) -> CurveFile:
    """Read the points of one codec. A column `image` is used if it is there and no other is named.

    `decimal_mark` ("." or ",") settles numbers such as 1,234 where the file's other numbers do not.
    """
    advice = "Choose with --rate-column and --quality-column."
    header, rows, delimiter = read_table(path, (rate_column, quality_column), "a point", advice)
    rate_at, quality_at = find_column(path, header, rate_column), find_column(path, header, quality_column)
    if rate_at == quality_at:
        raise InputError(f"{path}: rate and quality are both read from {header[rate_at]!r}. Name two columns.")
    by_image = image_column is not None or matching_columns(header, "image")
    image_at = find_column(path, header, image_column or "image") if by_image else None

    left_out: dict[str, list[int]] = defaultdict(list)
    body = []
    for line, cells in rows:
        if COMMENT.match(cells[0]):
            if len(cells) > 1 and any(map(is_number, cells)):
                left_out["as a comment"].append(line)
        elif image_at is not None and image_at < len(cells) and plain_key(cells[image_at]) in _SUMMARIES:
            left_out["as a summary of other rows"].append(line)
        elif cells != header:
            body.append((line, fitted_cells(path, header, line, cells, delimiter)))

    rates, qualities = column_numbers(path, header, body, (rate_at, quality_at), delimiter, decimal_mark)
    curves: dict[str, Curve] = {}
    for (line, cells), rate, quality in zip(body, rates, qualities, strict=True):
        image = "" if image_at is None else cells[image_at]
        if math.isfinite(rate) and math.isfinite(quality):
            if image_at is not None and not image:
                raise InputError(f"{path}, line {line}: the image's name is empty. Give it on every row.")
            curve = curves.setdefault(image, Curve([], []))
            curve.rate.append(rate)
            curve.quality.append(quality)
        else:
            left_out["for a missing or infinite (lossless) value"].append(line)
            # An image with no usable point still counts among those listed. A footnote in its column does not.
            if image and (cells[rate_at] or cells[quality_at]):
                curves.setdefault(image, Curve([], []))
    if not any(curve.rate for curve in curves.values()):
        raise InputError(f"{path} has no points under its header. Give a rate and a quality on each row.")
    warnings = [f"{path}: left out {why}: line {first_few(lines)}" for why, lines in left_out.items()]
    return CurveFile(path, curves, (unit_of(header[rate_at]), unit_of(header[quality_at])), warnings)
