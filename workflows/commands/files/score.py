"""`evalpipe score`: the quality of one image or Y4M sequence against another."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from metrics.core.errors import InputError
from workflows.commands.files.pairs import Color, alike, named_metrics, require_same
from workflows.commands.files.pictures import read_pair
from workflows.commands.options.study import Backend
from workflows.render.console import note, print_json, print_table, warn

if TYPE_CHECKING:
    from codec.files.raw import Geometry
    from metrics.core.base import Metric
    from metrics.core.picture import Picture
    from metrics.sequence import Outcome

_FRAMES_KEY, _POOLED_KEY = "frames", "pooled metrics"


def _default_metrics(chroma: bool) -> list["Metric"]:
    from metrics.registry import BUILT_IN, ON_REQUEST, get_metric

    usual = (get_metric(name) for name in BUILT_IN if name not in ON_REQUEST)
    # With no chroma planes beside it, psnr_y would only repeat psnr.
    return [metric for metric in usual if chroma or not (metric.color or metric.name[-2:] == "_y")]


def _on_backend(metrics: list["Metric"], backend: Backend, pair: list["Picture"]) -> list["Metric"]:
    from pipeline.work.backend import choose_backend, explain_backend

    if backend is Backend.auto:
        note(f"backend: {explain_backend(backend.value)}")
    # The kernels take two pictures of one depth.
    if choose_backend(backend.value) == "cpu" or pair[0].peak != pair[1].peak:
        return metrics
    from metrics.cuda_scorer import on_device

    return list(map(on_device, metrics))


def _tell_of_planes(paths: tuple[Path, Path], pictures: list["Picture"], metrics: list["Metric"]) -> None:
    from metrics.core.yuv.picture import YuvPicture

    formats = [picture.pixel_format if isinstance(picture, YuvPicture) else None for picture in pictures]
    if formats[0] and formats[1]:
        if formats[0].bits < formats[1].bits:
            note(f"note: {paths[1]} is {formats[1].bits}-bit, and is taken to be {formats[0].bits} bits shifted up")
        if any(metric.color and not metric.on_planes for metric in metrics):
            note(f"note: for RGB, the planes are taken to be {formats[0]}")
    elif own := formats[0] or formats[1]:
        note(f"note: {paths[formats.index(None)]} is converted to {own} (see --matrix and --range)")


def _score_images(
    paths: tuple[Path, Path], pictures: list["Picture"], metrics: list["Metric"], chroma: bool, backend: Backend
) -> dict["Metric", "Outcome"]:
    from metrics.sequence import score_each

    pair = alike(paths, pictures, chroma)
    metrics = metrics or _default_metrics(chroma and pair[0].channels == 3)
    _tell_of_planes(paths, pictures, metrics)
    return score_each(_on_backend(metrics, backend, pair), *pair)


def _score_sequences(
    paths: tuple[Path, Path], geometry: "Geometry", metrics: list["Metric"], chroma: bool, backend: Backend
) -> tuple[dict["Metric", list["Outcome"]], dict["Metric", float]]:
    """Each frame's values, and the pooled figures of those metrics that a frame without error leaves with no mean."""
    from codec.files.y4m import read_y4m
    from metrics.sequence import pooled, score_once
    from pipeline.images.files import y4m_picture

    def pairs() -> Iterator[list["Picture"]]:
        for frames in zip(*map(read_y4m, paths), strict=False):
            yield [y4m_picture(frame, path, geometry) for frame, path in zip(frames, paths, strict=True)]

    def by_frame(chosen: list["Metric"]) -> list[list["Outcome"]]:
        rows = [
            [score_once(metric, *pair) for metric in chosen] for pair in (alike(paths, one, chroma) for one in pairs())
        ]
        return [list(column) for column in zip(*rows, strict=True)]

    if any(metric.name == _FRAMES_KEY for metric in metrics):
        raise InputError(f"{_FRAMES_KEY!r} holds the values by frame, so no metric may have that name. Rename it.")
    # Both are read through first, so that a mistake shows before the slow part.
    first = alike(paths, firsts := next(pairs()), chroma)
    if {next(read_y4m(path)).full_range for path in paths} == {True, False}:
        warn("one sequence is marked as full range and the other as limited. Their samples are compared as stored.")
    lengths = [sum(1 for _ in read_y4m(path)) for path in paths]
    require_same(paths, [f"{n} frame{'s' * (n > 1)} long" for n in lengths], "Cut them to one length.")
    metrics = metrics or [one for one in _default_metrics(first[0].channels == 3) if one.on_planes or not one.color]
    _tell_of_planes(paths, firsts, metrics)
    if lengths[0] > 1 and (still := [one.name for one in metrics if one.name.startswith(("xpsnr_", "vmaf"))]):
        warn(f"{', '.join(still)}: each frame is scored as a still picture. FFmpeg also weighs motion, and so differs.")
    metrics = _on_backend(metrics, backend, first)
    outcomes = dict(zip(metrics, by_frame(metrics), strict=True))
    lacking = [metric for metric, own in outcomes.items() if any(isinstance(outcome, str) for outcome in own)]
    figures = {metric: pooled(metric, lambda part: outcomes.get(part) or by_frame([part])[0]) for metric in lacking}
    return outcomes, {metric: figure for metric, figure in figures.items() if figure is not None}


def _draw(
    target: Path, paths: tuple[Path, Path], pictures: list["Picture"], metrics: list["Metric"], chroma: bool
) -> None:
    from pipeline.aside import check_target
    from workflows.commands.files.error_map import mapped_metric, write_error_map

    for path in paths:
        check_target(path, target)
    write_error_map(target, mapped_metric(metrics), *alike(paths, pictures, chroma))


def _cell(outcome: "Outcome") -> str:
    return "missing" if isinstance(outcome, str) else f"{outcome:.6f}"


def _print(
    overall: dict["Metric", "Outcome"],
    by_frame: dict["Metric", list["Outcome"]],
    pooled: dict["Metric", float],
    as_json: bool,
) -> None:
    names = [metric.name for metric in overall]
    frames = list(zip(*by_frame.values(), strict=True))

    def named(outcomes: Iterable["Outcome"]) -> dict[str, float | None]:
        return {name: None if isinstance(o, str) else o for name, o in zip(names, outcomes, strict=True)}

    for metric, outcome in overall.items():
        if metric in pooled:
            warn(f"{metric.name} is that of the error pooled over all frames, since their mean is {outcome}")
        elif isinstance(outcome, str):
            warn(f"{metric.name} is missing: {outcome}")
    if as_json:
        more: dict[str, object] = {_FRAMES_KEY: list(map(named, frames))} if frames else {}
        more |= {_POOLED_KEY: [metric.name for metric in pooled]} if pooled else {}
        print_json(named((overall | pooled).values()) | more)
    elif frames:
        rows = [(str(label), *map(_cell, row)) for label, row in [*enumerate(frames, 1), ("mean", overall.values())]]
        rows += [("pooled", *(_cell(pooled[metric]) if metric in pooled else "" for metric in overall))] * bool(pooled)
        print_table(("frame", *names), rows)
    else:
        lines = [(metric.name, metric.unit, _cell(outcome)) for metric, outcome in overall.items()]
        print_table(("metric", "unit", "value"), lines, text_columns=2)


def command(
    reference: Annotated[Path, typer.Argument(help="The original image, raw .yuv frame, or Y4M sequence.")],
    distorted: Annotated[Path, typer.Argument(help="The one to judge, of the same size and depth.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A metric such as psnr or ms_ssim, or your own as module:name. Repeat it for more. "
            "Default: the common forms of PSNR, SSIM and VIF that fit --color.",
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
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="That of a raw .yuv file whose name lacks it.")
    ] = None,
    pixel_format: Annotated[
        str | None, typer.Option(metavar="NAME", help="The same for its planes, such as yuv420p10le. Default: yuv420p.")
    ] = None,
    matrix: Annotated[
        Literal["bt601", "bt709", "bt2020"] | None, typer.Option(help="Between planes and RGB. Default: bt709.")
    ] = None,
    sample_range: Annotated[
        Literal["limited", "full"] | None,
        typer.Option("--range", help="The same, where a file does not say. Default: limited."),
    ] = None,
    chroma_siting: Annotated[
        Literal["left", "center", "topleft"] | None, typer.Option(help="The same. Default: center.")
    ] = None,
    backend: Annotated[
        Backend,
        typer.Option(help="auto uses a GPU if there is one; cuda insists on one. For one pair, cpu is quickest."),
    ] = Backend.cpu,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with null for a missing value.")
    ] = False,
    error_map: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw where --metric ssimulacra2 or butteraugli_max sees the error."),
    ] = None,
) -> None:
    """Score a distorted image against its reference, or two Y4M sequences frame by frame."""
    from codec.files.raw import Geometry
    from metrics.sequence import sequence_mean
    from pipeline.images.files import is_y4m

    paths, metrics = (reference, distorted), named_metrics(metric or [])
    geometry = Geometry.given(size, pixel_format, matrix=matrix, range=sample_range, chroma_siting=chroma_siting)
    chroma = color is Color.YCBCR or (color is None and any(chosen.color for chosen in metrics))
    if all(map(is_y4m, paths)) and not error_map:
        by_frame, pooled = _score_sequences(paths, geometry, metrics, chroma, backend)
        _print({chosen: sequence_mean(frames) for chosen, frames in by_frame.items()}, by_frame, pooled, as_json)
    else:
        pictures = read_pair(paths, background, geometry)
        if error_map:
            _draw(error_map, paths, pictures, metrics, chroma)
        _print(_score_images(paths, pictures, metrics, chroma, backend), {}, {}, as_json)
