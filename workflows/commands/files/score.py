"""`evalpipe score`: the quality of one image or Y4M sequence against another."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrics.core.errors import InputError
from workflows.commands.options.study import Backend
from workflows.render.console import note, print_json, print_table, warn

if TYPE_CHECKING:
    from metrics.core.base import Metric
    from metrics.core.picture import Picture
    from metrics.sequence import Outcome

_FRAMES_KEY = "frames"
_LUMA_ADVICE = "Compare their luma with --color luma."


class Color(StrEnum):
    LUMA = "luma"
    YCBCR = "ycbcr"


def read_picture(path: Path, background: str | None) -> "Picture":
    """An image named on the command line, with what was noticed about it said aloud."""
    from pipeline.images.files import parse_background, read_image

    image = read_image(path, background=None if background is None else parse_background(background))
    for remark in image.notes:
        note(f"note: {path} {remark}")
    return image.picture


def _is_sequence(path: Path) -> bool:
    from codec.files.y4m import SIGNATURE

    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def _require_same(paths: tuple[Path, Path], traits: list[str], advice: str) -> None:
    if traits[0] != traits[1]:
        raise InputError(f"{paths[0]} is {traits[0]}, but {paths[1]} is {traits[1]}. {advice}")


def _check_pair(paths: tuple[Path, Path], pictures: list["Picture"]) -> None:
    _require_same(paths, [f"{p.width}x{p.height}" for p in pictures], "Crop or scale them to one size.")
    _require_same(paths, [f"{p.bit_depth}-bit (peak {p.peak})" for p in pictures], "Save both at one depth.")
    _require_same(paths, ["grey" if p.channels == 1 else "RGB" for p in pictures], _LUMA_ADVICE)


def _named_metrics(references: list[str]) -> list["Metric"]:
    from metrics.registry import get_metric

    metrics = [get_metric(reference) for reference in dict.fromkeys(references)]
    names = [metric.name for metric in metrics]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two of the metrics are called {twice!r}. Rename one.")
    return metrics


def _default_metrics(chroma: bool) -> list["Metric"]:
    from metrics.registry import BUILT_IN, ON_REQUEST, get_metric

    usual = (get_metric(name) for name in BUILT_IN if name not in ON_REQUEST)
    # With no chroma planes beside it, psnr_y would only repeat psnr.
    return [metric for metric in usual if chroma or not (metric.color or metric.name[-2:] == "_y")]


def _on_backend(metrics: list["Metric"], backend: Backend) -> list["Metric"]:
    from pipeline.work.backend import choose_backend, explain_backend

    if backend is Backend.auto:
        note(f"backend: {explain_backend(backend.value)}")
    if choose_backend(backend.value) == "cpu":
        return metrics
    from metrics.cuda_scorer import on_device

    return list(map(on_device, metrics))


def _score_images(
    paths: tuple[Path, Path], metrics: list["Metric"], chroma: bool, background: str | None, backend: Backend
) -> dict["Metric", "Outcome"]:
    from metrics.sequence import score_once

    pictures = [read_picture(path, background) for path in paths]
    if not chroma:
        pictures = [picture.luma() for picture in pictures]
    _check_pair(paths, pictures)
    metrics = _on_backend(metrics or _default_metrics(pictures[0].channels == 3), backend)
    # One metric at a time, so that a large image holds only one prepared reference.
    return {metric: score_once(metric, *pictures) for metric in metrics}


def _check_sequences(paths: tuple[Path, Path], chroma: bool) -> bool:
    """Read both through, so that a mistake shows before the slow part. Returns whether there is chroma to score."""
    from codec.files.y4m import read_y4m

    firsts = [next(read_y4m(path)) for path in paths]
    _check_pair(paths, [frame.planes[0] for frame in firsts])
    if chroma:
        _require_same(paths, [frame.subsampling for frame in firsts], _LUMA_ADVICE)
    if {frame.full_range for frame in firsts} == {True, False}:
        warn("one sequence is marked as full range and the other as limited. Their samples are compared as stored.")
    lengths = [sum(1 for _ in read_y4m(path)) for path in paths]
    _require_same(paths, [f"{n} frame{'s' * (n > 1)} long" for n in lengths], "Cut them to one length.")
    return chroma and len(firsts[0].planes) == 3


def _score_sequences(
    paths: tuple[Path, Path], metrics: list["Metric"], chroma: bool, backend: Backend
) -> dict["Metric", list["Outcome"]]:
    from codec.files.y4m import read_y4m
    from metrics.sequence import needs_rgb, score_frame

    if any(metric.name == _FRAMES_KEY for metric in metrics):
        raise InputError(f"{_FRAMES_KEY!r} holds the values by frame, so no metric may have that name. Rename it.")
    chroma = _check_sequences(paths, chroma)
    metrics = _on_backend(metrics or [metric for metric in _default_metrics(chroma) if not needs_rgb(metric)], backend)
    outcomes: dict[Metric, list[Outcome]] = {metric: [] for metric in metrics}
    for pair in zip(*map(read_y4m, paths), strict=False):
        for metric in metrics:
            outcomes[metric].append(score_frame(metric, *(frame.planes[: 3 if chroma else 1] for frame in pair)))
    return outcomes


def _cell(outcome: "Outcome") -> str:
    return "missing" if isinstance(outcome, str) else f"{outcome:.6f}"


def _print(overall: dict["Metric", "Outcome"], by_frame: dict["Metric", list["Outcome"]], as_json: bool) -> None:
    names = [metric.name for metric in overall]
    frames = list(zip(*by_frame.values(), strict=True))

    def named(outcomes: Iterable["Outcome"]) -> dict[str, float | None]:
        return {name: None if isinstance(o, str) else o for name, o in zip(names, outcomes, strict=True)}

    for metric, outcome in overall.items():
        if isinstance(outcome, str):
            warn(f"{metric.name} is missing: {outcome}")
    if as_json:
        print_json(named(overall.values()) | ({_FRAMES_KEY: list(map(named, frames))} if frames else {}))
    elif frames:
        rows = [*enumerate(frames, 1), ("mean", tuple(overall.values()))]
        print_table(("frame", *names), [(str(label), *map(_cell, row)) for label, row in rows])
    else:
        lines = [(metric.name, metric.unit, _cell(outcome)) for metric, outcome in overall.items()]
        print_table(("metric", "unit", "value"), lines, text_columns=2)


def command(
    reference: Annotated[Path, typer.Argument(help="The original image, or Y4M sequence.")],
    distorted: Annotated[Path, typer.Argument(help="The one to judge, of the same size and depth.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A metric such as psnr or ms_ssim, or your own as module:name. Repeat it for more. "
            "Default: every built-in one that fits --color, but for d2 and d3.",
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
    backend: Annotated[
        Backend,
        typer.Option(help="auto uses a GPU if there is one; cuda insists on one. For one pair, cpu is quickest."),
    ] = Backend.cpu,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with null for a missing value.")
    ] = False,
) -> None:
    """Score a distorted image against its reference, or two Y4M sequences frame by frame."""
    from metrics.sequence import sequence_mean

    paths, metrics = (reference, distorted), _named_metrics(metric or [])
    chroma = color is Color.YCBCR or (color is None and any(chosen.color for chosen in metrics))
    if all(map(_is_sequence, paths)):
        by_frame = _score_sequences(paths, metrics, chroma, backend)
        _print({chosen: sequence_mean(frames) for chosen, frames in by_frame.items()}, by_frame, as_json)
    else:
        _print(_score_images(paths, metrics, chroma, background, backend), {}, as_json)
