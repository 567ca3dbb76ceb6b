"""Rate-distortion points from a file."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from metrics.core.errors import InputError, suggestion
from pipeline.text.phrases import counted, first_few
from pipeline.text.sheets import Sheet, read_sheet
from pipeline.text.stray_rows import ends_in_its_mean, placeholders, summary_lines
from pipeline.text.tables import (
    COMMENT,
    Row,
    column_numbers,
    find_column,
    fitted_cells,
    is_number,
    listed_columns,
    matching_columns,
    unit_of,
)

_CODECS = ("codec", "encoder", "label", "method")
_SETTINGS = ("setting", "qp", "q", "quality", "crf", "step", "lambda", "lmbda", "distance", "checkpoint", "model")


@dataclass(frozen=True)
class Curve:
    rate: list[float]
    quality: list[float]
    settings: list[str] = field(default_factory=list, compare=False)
    """Of each point, if the file has a column for them."""


@dataclass(frozen=True)
class CurveFile:
    path: Path
    curves: dict[str, Curve]
    """By image; a file with no image column has one curve, under the empty name."""
    units: tuple[str, str]
    """Of rate and of quality, where the header gives them in brackets."""
    warnings: list[str]
    quality_name: str


@dataclass(frozen=True)
class Choice:
    """Which of a file's rows to read."""

    sheet: str | None = None
    codec_column: str | None = None
    codec: str | None = None
    keep_all: bool = False
    """Also those that look like a lossless point, or like an unnamed average."""


_ALL = Choice()


def _carried_down(rows: list[Row], column: int | None) -> None:
    """A merged cell is saved with its text on its first row alone."""
    above = ""
    for _, cells in rows if column is not None else ():
        assert column is not None
        if column < len(cells) and (cells[column] or any(map(is_number, cells))):
            above = cells[column] = cells[column] or above


def _of_one_codec(sheet: Sheet, rows: list[Row], column: int | None, choice: Choice) -> list[Row]:
    names = [] if column is None else [cells[column] for _, cells in rows if any(map(is_number, cells))]
    known = list(dict.fromkeys(names))
    if column is None and choice.codec is not None:
        raise InputError(
            f"{sheet.path} has no column of codecs. Name one of {listed_columns(sheet.header)} with --codec-column."
        )
    if choice.codec is None:
        is_mixed = len(known) > 1 and all(names.count(name) > 1 for name in known)
        if (
            is_mixed
            and column is not None
            and (choice.codec_column or matching_columns([sheet.header[column]], "codec"))
        ):
            raise InputError(f"{sheet.path} holds several codecs: {first_few(known)}. Choose with --anchor and --test.")
        return rows
    if choice.codec not in known:
        raise InputError(f"{sheet.path} has no codec {choice.codec!r}. {suggestion(choice.codec, known)}")
    return [row for row in rows if column is not None and row[1][column] == choice.codec]


def read_curves(
    path: Path,
    *,
    rate_column: str = "rate",
    quality_column: str = "quality",
    image_column: str | None = None,
    decimal_mark: str | None = None,
    choice: Choice = _ALL,
) -> CurveFile:
    """Read the points of one codec. A column `image` is used if it is there and no other is named.

    `decimal_mark` ("." or ",") settles numbers such as 1,234 where the file's other numbers do not.
    """
    sheet = read_sheet(
        path, (rate_column, quality_column), "Choose with --rate-column and --quality-column.", choice.sheet
    )
    if sheet.form == "json":
        rate_column = rate_column if matching_columns(sheet.header, rate_column) or rate_column != "rate" else "bpp"
        others = [name for name in sheet.header if not matching_columns([name], rate_column) and "time" not in name]
        if quality_column == "quality" and not matching_columns(sheet.header, quality_column):
            if len(others) != 1:
                raise InputError(f"{path} has {listed_columns(sheet.header)}. Choose with --quality-column.")
            quality_column = others[0]
    return curves_in(sheet, rate_column, quality_column, image_column, decimal_mark, choice)


def curves_in(
    sheet: Sheet,
    rate_column: str,
    quality_column: str,
    image_column: str | None = None,
    decimal_mark: str | None = None,
    choice: Choice = _ALL,
) -> CurveFile:
    """Of two bare columns the first is the rate, whatever the names."""
    path, header, delimiter = sheet.path, sheet.header, sheet.delimiter
    names = header if sheet.form == "bare" else (rate_column, quality_column)
    rate_at, quality_at = (find_column(path, header, name) for name in names)
    if sheet.lengths and sheet.lengths[rate_at] != sheet.lengths[quality_at]:
        counts = (f"{sheet.lengths[at]} values of {header[at]!r}" for at in (rate_at, quality_at))
        raise InputError(f"{path} has {' and '.join(counts)}. Give both for every point.")
    decimal_mark = "." if sheet.form == "json" else decimal_mark or sheet.decimal_mark
    if rate_at == quality_at:
        raise InputError(f"{path}: rate and quality are both read from {header[rate_at]!r}. Name two columns.")
    by_image = (image_column is not None and sheet.form == "table") or matching_columns(header, image_column or "image")
    image_at = find_column(path, header, image_column or "image") if by_image else None

    named = (at for name in _SETTINGS for at in matching_columns(header, name))
    setting_at = next((at for at in named if at not in (rate_at, quality_at, image_at)), None)

    codecs = (
        at for name in _CODECS for at in matching_columns(header, name) if at not in (rate_at, quality_at, image_at)
    )
    codec_at = find_column(path, header, choice.codec_column) if choice.codec_column else next(codecs, None)

    left_out: dict[str, list[int]] = defaultdict(list)
    rows = [(line, list(cells)) for line, cells in sheet.rows if cells != header and not COMMENT.match(cells[0])]
    for line, cells in sheet.rows:
        if COMMENT.match(cells[0]) and len(cells) > 1 and any(map(is_number, cells)):
            left_out["as a comment"].append(line)
    for column in (image_at, codec_at):
        _carried_down(rows, column)
    if summaries := summary_lines(rows, image_at):
        left_out["as a summary of other rows"] += sorted(summaries)
    body = [(line, fitted_cells(path, header, line, cells, delimiter)) for line, cells in rows if line not in summaries]
    body = _of_one_codec(sheet, body, codec_at, choice)

    rates, qualities = column_numbers(path, header, body, (rate_at, quality_at), delimiter, decimal_mark)
    found: dict[str, list[tuple[int, float, float, str]]] = {}
    for (line, cells), rate, quality in zip(body, rates, qualities, strict=True):
        image = "" if image_at is None else cells[image_at]
        if math.isfinite(rate) and math.isfinite(quality):
            if image_at is not None and not image:
                raise InputError(f"{path}, line {line}: the image's name is empty. Give it on its first row.")
            found.setdefault(image, []).append((line, rate, quality, "" if setting_at is None else cells[setting_at]))
        else:
            left_out["for a missing or infinite (lossless) value"].append(line)
            # An image with no usable point still counts among those listed. A footnote in its column does not.
            if image and (cells[rate_at] or cells[quality_at]):
                found.setdefault(image, [])
    curves, scores = {}, [quality for own in found.values() for _, _, quality, _ in own]
    for image, own in found.items():
        if not choice.keep_all:
            if ends_in_its_mean([row[1:3] for row in own]) and not is_number(own[-1][3]):
                left_out["as the average of the rows above it"].append(own.pop()[0])
            for place in reversed(placeholders([row[1:3] for row in own], header[quality_at], scores)):
                line, _, score, _ = own.pop(place)
                left_out[f"as lossless, with {score:g} for an infinite score"].append(line)
        curves[image] = Curve(
            [row[1] for row in own], [row[2] for row in own], [row[3] for row in own if setting_at is not None]
        )
    if not any(curve.rate for curve in curves.values()):
        raise InputError(f"{path} has no points under its header. Give a rate and a quality on each row.")
    unit = "point" if sheet.form == "json" else "line"
    warnings = [f"{path}: left out {why}: {unit} {first_few(lines)}" for why, lines in left_out.items()]
    spans = (
        [max(values) / max(min(values), 1e-30) for values in (curves[""].rate, curves[""].quality)]
        if sheet.form == "bare"
        else []
    )
    if spans and spans[0] < 2 and spans[1] > 4:
        warnings.append(f"{path}: its first column is taken as the rate, but looks like the score. Check their order")
    return CurveFile(
        path, curves, (unit_of(header[rate_at]), unit_of(header[quality_at])), warnings, header[quality_at]
    )


def from_decibels(scores: list[float]) -> list[float]:
    return [1 - 10 ** (-score / 10) for score in scores]


def mean_curve(file: CurveFile) -> Curve:
    """The mean rate and score over the images at each setting. Without a column of settings, by the order of rates."""
    if len(file.curves) == 1:
        return next(iter(file.curves.values()))
    by_image = {}
    for image, curve in file.curves.items():
        points = list(zip(curve.rate, curve.quality, strict=True))
        is_named = len(set(curve.settings)) == len(points)
        by_image[image] = dict(zip(curve.settings, points, strict=True) if is_named else enumerate(sorted(points)))
    fullest = max(by_image, key=lambda image: len(by_image[image]))
    if short := [image for image, own in by_image.items() if own.keys() != by_image[fullest].keys()]:
        raise InputError(
            f"{file.path} gives no mean curve: {first_few(short)} and {fullest} do not have the same settings "
            f"({counted(len(by_image[short[0]]), 'point')} against {len(by_image[fullest])}), so the means "
            "would be over "
            "differing sets of images. Give every image every setting."
        )
    rates, qualities = (
        [fmean(own[key][axis] for own in by_image.values()) for key in by_image[fullest]] for axis in (0, 1)
    )
    return Curve(rates, qualities)
