"""What `score` and `correlate` share: the metrics that are named, and two pictures made fit to compare."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from metrics.core.errors import InputError

if TYPE_CHECKING:
    from metrics.core.base import Metric
    from metrics.core.picture import Picture

_LUMA_ADVICE = "Compare their luma with --color luma."


class Color(StrEnum):
    LUMA = "luma"
    YCBCR = "ycbcr"


def require_same(paths: tuple[Path, Path], traits: list[str], advice: str) -> None:
    if traits[0] != traits[1]:
        raise InputError(f"{paths[0]} is {traits[0]}, but {paths[1]} is {traits[1]}. {advice}")


def named_metrics(references: list[str]) -> list["Metric"]:
    from metrics.registry import without_sets
    from pipeline.study.metrics import find_metric

    metrics = [find_metric(reference, Path.cwd()) for reference in dict.fromkeys(without_sets(references))]
    names = [metric.name for metric in metrics]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two of the metrics are called {twice!r}. Rename one.")
    return metrics


def alike(paths: tuple[Path, Path], pictures: list["Picture"], chroma: bool) -> list["Picture"]:
    """The two as they are scored. RGB that meets planes is made such planes, and distorted planes may be deeper."""
    from metrics.core.yuv.picture import YuvPicture, looks_unshifted, with_neutral_chroma

    require_same(paths, [f"{p.width}x{p.height}" for p in pictures], "Crop or scale them to one size.")
    formats = [picture.pixel_format for picture in pictures if isinstance(picture, YuvPicture)]
    if not formats:
        pictures = pictures if chroma else [picture.luma() for picture in pictures]
        require_same(paths, [f"{p.bit_depth}-bit (peak {p.peak})" for p in pictures], "Save both at one depth.")
        require_same(paths, ["grey" if p.channels == 1 else "RGB" for p in pictures], _LUMA_ADVICE)
        return pictures
    planes = [one if isinstance(one, YuvPicture) else YuvPicture.from_picture(one, formats[0]) for one in pictures]
    formats = [one.pixel_format for one in planes]
    if formats[0].bits > formats[1].bits or looks_unshifted(planes[1], formats[0].bits, planes[0].level):
        require_same(paths, [f"{own.bits}-bit (peak {own.peak})" for own in formats], "Save both at one depth.")
    if not chroma:
        return [with_neutral_chroma(one.arrays[0], replace(one.pixel_format, chroma="400")) for one in planes]
    require_same(paths, [own.chroma.replace("400", "mono") for own in formats], _LUMA_ADVICE)
    return [planes[0], planes[1] if planes[1].original is None else YuvPicture(planes[1].arrays, formats[1])]
