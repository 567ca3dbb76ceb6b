"""From a `[curves.NAME]` table to its points."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field, StrictInt

from metrics.core.errors import InputError, suggestion
from pipeline.images.manifests import SET_NAMES
from pipeline.study.model import MetricInfo, Model, PublishedCurve, Text
from pipeline.text.curvefile import CurveFile, curves_in, from_decibels, mean_curve
from pipeline.text.sheets import Sheet, read_sheet
from pipeline.text.tables import listed_columns, matching_columns

# No image codec spends more, so such rates are in another unit.
_MOST_BPP = 64
# To CompressAI, and in many papers, these are of R, G and B. Ours are of luma.
_OF_RGB = {"psnr": "psnr_rgb", "ms_ssim": "ms_ssim_rgb"}


class CurveOptions(Model):
    title: Text | None = None


class CurveTable(Model):
    file: Text | dict[str, Text]
    """One for all metrics, or one for each."""
    columns: dict[str, str | StrictInt] = {}
    """The file's names for `bpp` and for the study's metrics."""
    metric: str | None = None
    """Which one a file of two bare columns holds."""
    images: Text | Annotated[StrictInt, Field(gt=0)] | None = None
    title: Text | None = None
    options: CurveOptions = CurveOptions()


def _sheet(path: Path, table: CurveTable) -> tuple[Sheet, str]:
    """And the name of its rates."""
    advice = 'Name that of the rates: columns = { bpp = "NAME", ... }.'
    if isinstance(rate := table.columns.get("bpp"), str):
        return read_sheet(path, [rate], advice), rate
    try:
        sheet = read_sheet(path, ["bpp"], advice)
    except InputError as error:
        try:
            sheet = read_sheet(path, ["rate"], advice)
        except InputError:
            raise error from None
    return sheet, "bpp" if matching_columns(sheet.header, "bpp") else "rate"


def _columns(sheet: Sheet, table: CurveTable, metrics: Sequence[str], notes: list[str]) -> dict[str, str]:
    """The column of each metric that the file has."""
    named = {name: column for name, column in table.columns.items() if name in metrics}
    wanted = [table.metric] if table.metric and table.metric in metrics else list(named) or list(metrics)
    if sheet.form == "bare":
        if len(wanted) != 1:
            raise InputError(f'{sheet.path} has two bare columns. Say which score is in it: metric = "{wanted[0]}".')
        rate, score = table.columns.get("bpp"), named.get(wanted[0])
        if isinstance(rate, int) and isinstance(score, int) and rate > score:
            raise InputError(f"{sheet.path}: of two bare columns the first must be the rate. Give the file a header.")
        return {wanted[0]: sheet.header[1]}
    if named:
        return {name: str(column) for name, column in named.items()}
    found = {name: name for name in wanted if matching_columns(sheet.header, name)}
    for plain, of_rgb in _OF_RGB.items():
        if of_rgb in wanted and of_rgb not in found and matching_columns(sheet.header, plain):
            found[of_rgb] = found.pop(plain, plain)
        if read_as := next((name for name, column in found.items() if column == plain), None):
            notes.append(
                f"its column {plain!r} is taken for {read_as}, which is of {'RGB' if read_as == of_rgb else 'luma'}; "
                "`columns` settles it"
            )
    if not found and len(wanted) == 1 and matching_columns(sheet.header, "quality") and len(sheet.header) == 2:
        return {wanted[0]: "quality"}
    if not found:
        raise InputError(
            f"{sheet.path} has {listed_columns(sheet.header)}, and none is named as a metric of the study. Add its "
            f'metric to the study, or match them: columns = {{ bpp = "NAME", {wanted[0]} = "NAME" }}.'
        )
    return found


def _points(file: CurveFile, metric: MetricInfo, notes: list[str]) -> tuple[list[float], list[float]]:
    curve, where = mean_curve(file), f"{file.path}: {file.quality_name}"
    if max(curve.rate) > _MOST_BPP or file.units[0].lower() not in ("", "bpp", "bit/px", "bits/pixel", "bit/pixel"):
        raise InputError(
            f"{file.path}: its rates, of up to {max(curve.rate):g}, are not in bits a pixel. Convert them."
        )
    if metric.decibel_form and max(curve.quality) > 1:
        if min(curve.quality) <= 1 or min(curve.quality) > 50:
            raise InputError(
                f"{where} runs from {min(curve.quality):g} to {max(curve.quality):g}. Give {metric.name} raw, up to "
                "1, or in dB."
            )
        notes.append(f"its {metric.name} is above 1, and so is read as dB")
        return curve.rate, from_decibels(curve.quality)
    if metric.unit == "dB" and max(curve.quality) <= 1:
        raise InputError(f"{where} stays below 1, so it is not {metric.name} in dB. Name its metric or column.")
    return curve.rate, curve.quality


def read_published(name: str, table: CurveTable, metrics: Sequence[MetricInfo], folder: Path) -> PublishedCurve:
    known = {metric.name: metric for metric in metrics}
    files = table.file if isinstance(table.file, dict) else {"": table.file}
    named = [*(key for key in table.columns if key != "bpp"), *filter(None, [*files, table.metric])]
    # One table may serve studies with different metrics, so it is enough that some match.
    for key in (key for key in named if key not in known):
        if key == table.metric or not known.keys() & named:
            raise InputError(f"the study has no metric {key!r}. {suggestion(key, known)}")
    if isinstance(table.images, str) and table.images not in SET_NAMES:
        raise InputError(f"images: give their number, or the name of a set. {suggestion(table.images, SET_NAMES)}")
    points, said = {}, ""
    notes = [f"the study has no metric {key!r}, so that is left out" for key in named if key not in known]
    for only, given in ((only, given) for only, given in files.items() if only in ("", *known)):
        sheet, rate = _sheet(folder / os.path.expanduser(given), table)  # noqa: PTH111 (pathlib's may raise)
        said += f" {given} {sheet.remarks}"
        for metric, column in _columns(sheet, table, [only] if only else list(known), notes).items():
            file = curves_in(sheet, rate, column)
            notes += [warning.removeprefix(f"{file.path}: ") for warning in file.warnings]
            points[metric] = _points(file, known[metric], notes)
    return PublishedCurve(
        name=name,
        title=table.options.title or table.title,
        files=list(files.values()),
        points=points,
        images=table.images,
        mentions=next((one for one in SET_NAMES if re.search(one, said, re.I)), None),
        notes=list(dict.fromkeys(notes)),
    )
