"""`evalpipe score`: the quality of one image against another."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrics.errors import InputError
from workflows.console import note, print_json, print_table, warn

if TYPE_CHECKING:
    from metrics.base import Metric
    from metrics.picture import Picture


class Color(StrEnum):
    LUMA = "luma"
    YCBCR = "ycbcr"


def _read(path: Path, background: str | None) -> "Picture":
    from pipeline.images import parse_background, read_image

    image = read_image(path, background=None if background is None else parse_background(background))
    for remark in image.notes:
        note(f"note: {path} {remark}")
    return image.picture


def _check_pair(paths: tuple[Path, Path], pictures: list["Picture"]) -> None:
    def differ(traits: list[str], advice: str) -> None:
        if traits[0] != traits[1]:
            raise InputError(f"{paths[0]} is {traits[0]}, but {paths[1]} is {traits[1]}. {advice}")

    differ([f"{p.width}x{p.height}" for p in pictures], "Crop or scale them to one size.")
    differ([f"{p.bit_depth}-bit (peak {p.peak})" for p in pictures], "Save both at one depth.")
    differ(["grey" if p.channels == 1 else "RGB" for p in pictures], "Compare their luma with --color luma.")


def _named_metrics(references: list[str]) -> list["Metric"]:
    from metrics.registry import get_metric

    metrics = [get_metric(reference) for reference in dict.fromkeys(references)]
    names = [metric.name for metric in metrics]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two of the metrics are called {twice!r}. Rename one.")
    return metrics


def _default_metrics(reference: "Picture") -> list["Metric"]:
    from metrics.registry import BUILT_IN, get_metric

    metrics = map(get_metric, BUILT_IN)
    # With no chroma planes beside it, psnr_y would only repeat psnr.
    return [metric for metric in metrics if reference.channels == 3 or not (metric.color or metric.name == "psnr_y")]


def command(
    reference: Annotated[Path, typer.Argument(help="The original image.")],
    distorted: Annotated[Path, typer.Argument(help="The image to judge, of the same size and depth.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A metric such as psnr or ms_ssim, or your own as module:name. Repeat it for more. "
            "Default: every built-in one that fits --color.",
        ),
    ] = None,
    color: Annotated[
        Color | None,
        typer.Option(
            help="Score the luma alone, or the colour planes too. Default: luma, unless --metric names a colour metric."
        ),
    ] = None,
    background: Annotated[
        str | None, typer.Option(metavar="R,G,B", help="Flatten transparent images on this colour, from 0 to 255.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with null for a missing value.")
    ] = False,
) -> None:
    """Score a distorted image against its reference."""
    from metrics.scorer import Scorer

    metrics = _named_metrics(metric or [])
    pictures = [_read(path, background) for path in (reference, distorted)]
    if color is Color.LUMA or (color is None and not any(chosen.color for chosen in metrics)):
        pictures = [picture.luma() for picture in pictures]
    _check_pair((reference, distorted), pictures)
    metrics = metrics or _default_metrics(pictures[0])

    values: dict[str, float | None] = {}
    # One metric at a time, so that a large image holds only one prepared reference.
    for chosen in metrics:
        scores = Scorer(pictures[0], [chosen]).score(pictures[1].samples)
        values[chosen.name] = scores.values.get(chosen.name)
        for name, reason in scores.missing.items():
            warn(f"{name} is missing: {reason}")
    if as_json:
        print_json(values)
    else:
        units = {chosen.name: chosen.unit for chosen in metrics}
        rows = [(name, units[name], "missing" if value is None else f"{value:.6f}") for name, value in values.items()]
        print_table(("metric", "unit", "value"), rows, text_columns=2)
