"""`evalpipe score`: the quality of one image or Y4M sequence against another."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from metrics.core.errors import InputError
from workflows.commands.files.pictures import read_pair
from workflows.commands.options.study import Backend
from workflows.render.console import note, print_json, print_table, warn

if TYPE_CHECKING:
    from codec.files.raw import Geometry
    from metrics.core.base import Metric
    from metrics.core.picture import Picture
    from metrics.sequence import Outcome

_FRAMES_KEY, _POOLED_KEY = "frames", "pooled metrics"
_LUMA_ADVICE = "Compare their luma with --color luma."


class Color(StrEnum):
    LUMA = "luma"
    YCBCR = "ycbcr"


def _require_same(paths: tuple[Path, Path], traits: list[str], advice: str) -> None:
    if traits[0] != traits[1]:
        raise InputError(f"{paths[0]} is {traits[0]}, but {paths[1]} is {traits[1]}. {advice}")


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


def _on_backend(metrics: list["Metric"], backend: Backend, pair: list["Picture"]) -> list["Metric"]:
    from pipeline.work.backend import choose_backend, explain_backend

    if backend is Backend.auto:
        note(f"backend: {explain_backend(backend.value)}")
    # The kernels take two pictures of one depth.
    if choose_backend(backend.value) == "cpu" or pair[0].peak != pair[1].peak:
        return metrics
    from metrics.cuda_scorer import on_device

    return list(map(on_device, metrics))


def _alike(paths: tuple[Path, Path], pictures: list["Picture"], chroma: bool) -> list["Picture"]:
    """The two as they are scored. RGB that meets planes is made such planes, and distorted planes may be deeper."""
    from metrics.core.yuv.picture import YuvPicture, looks_unshifted, with_neutral_chroma

    _require_same(paths, [f"{p.width}x{p.height}" for p in pictures], "Crop or scale them to one size.")
    formats = [picture.pixel_format for picture in pictures if isinstance(picture, YuvPicture)]
    if not formats:
        pictures = pictures if chroma else [picture.luma() for picture in pictures]
        _require_same(paths, [f"{p.bit_depth}-bit (peak {p.peak})" for p in pictures], "Save both at one depth.")
        _require_same(paths, ["grey" if p.channels == 1 else "RGB" for p in pictures], _LUMA_ADVICE)
        return pictures
    planes = [one if isinstance(one, YuvPicture) else YuvPicture.from_picture(one, formats[0]) for one in pictures]
    formats = [one.pixel_format for one in planes]
    if formats[0].bits > formats[1].bits or looks_unshifted(planes[1], formats[0].bits, planes[0].level):
        _require_same(paths, [f"{own.bits}-bit (peak {own.peak})" for own in formats], "Save both at one depth.")
    if not chroma:
        return [with_neutral_chroma(one.arrays[0], replace(one.pixel_format, chroma="400")) for one in planes]
    _require_same(paths, [own.chroma.replace("400", "mono") for own in formats], _LUMA_ADVICE)
    return [planes[0], planes[1] if planes[1].original is None else YuvPicture(planes[1].arrays, formats[1])]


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
    from metrics.sequence import score_once

    pair = _alike(paths, pictures, chroma)
    metrics = metrics or _default_metrics(chroma and pair[0].channels == 3)
    _tell_of_planes(paths, pictures, metrics)
    # One metric at a time, so that a large image holds only one prepared reference.
    return {metric: score_once(metric, *pair) for metric in _on_backend(metrics, backend, pair)}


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
            [score_once(metric, *pair) for metric in chosen] for pair in (_alike(paths, one, chroma) for one in pairs())
        ]
        return [list(column) for column in zip(*rows, strict=True)]

    if any(metric.name == _FRAMES_KEY for metric in metrics):
        raise InputError(f"{_FRAMES_KEY!r} holds the values by frame, so no metric may have that name. Rename it.")
    # Both are read through first, so that a mistake shows before the slow part.
    first = _alike(paths, firsts := next(pairs()), chroma)
    if {next(read_y4m(path)).full_range for path in paths} == {True, False}:
        warn("one sequence is marked as full range and the other as limited. Their samples are compared as stored.")
    lengths = [sum(1 for _ in read_y4m(path)) for path in paths]
    _require_same(paths, [f"{n} frame{'s' * (n > 1)} long" for n in lengths], "Cut them to one length.")
    metrics = metrics or [one for one in _default_metrics(first[0].channels == 3) if one.on_planes or not one.color]
    _tell_of_planes(paths, firsts, metrics)
    metrics = _on_backend(metrics, backend, first)
    outcomes = dict(zip(metrics, by_frame(metrics), strict=True))
    lacking = [metric for metric, own in outcomes.items() if any(isinstance(outcome, str) for outcome in own)]
    figures = {metric: pooled(metric, lambda part: outcomes.get(part) or by_frame([part])[0]) for metric in lacking}
    return outcomes, {metric: figure for metric, figure in figures.items() if figure is not None}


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
            "Default: every built-in one that fits --color, but for d2, d3 and the further forms of PSNR.",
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
) -> None:
    """Score a distorted image against its reference, or two Y4M sequences frame by frame."""
    from codec.files.raw import Geometry
    from metrics.sequence import sequence_mean
    from pipeline.images.files import is_y4m

    paths, metrics = (reference, distorted), _named_metrics(metric or [])
    geometry = Geometry.given(size, pixel_format, matrix=matrix, range=sample_range, chroma_siting=chroma_siting)
    chroma = color is Color.YCBCR or (color is None and any(chosen.color for chosen in metrics))
    if all(map(is_y4m, paths)):
        by_frame, pooled = _score_sequences(paths, geometry, metrics, chroma, backend)
        _print({chosen: sequence_mean(frames) for chosen, frames in by_frame.items()}, by_frame, pooled, as_json)
    else:
        pictures = read_pair(paths, background, geometry)
        _print(_score_images(paths, pictures, metrics, chroma, backend), {}, {}, as_json)
