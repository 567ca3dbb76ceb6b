"""Crops of decoded images at a common rate: the task that makes one, and their table."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from PIL import Image

from metrics.core.picture import Picture
from metrics.core.yuv.picture import Conversion
from pipeline.store.schema import table_schema
from pipeline.study.model import Color, variant_name
from pipeline.study.sources import SourceImage, load_picture
from pipeline.work.instances import instances_of
from pipeline.work.matching import Match, shoot

CROPS_VERSION = "17a101b4e75ead52"
"""Part of each crop's key. Change it when the same task would give another crop."""

SIDE = 96
_BLOCK = 16

CROPS_SCHEMA = table_schema(
    text="image label variant color setting metric",
    numbers="target_bpp bpp score",
    counts="x y width height key",
    notes="reason limit",
).append(pa.field("png", pa.binary()))
"""An original has no `label`. A crop that failed has a `reason` and no `png`. `limit` says why a rate may be off."""


@dataclass(frozen=True)
class CropTask:
    key: int
    image: SourceImage
    color: Color
    background: tuple[int, int, int] | None
    folder: Path
    run_id: str
    backend: str
    match: Match | None = None
    """None for the original."""
    metric: str = ""
    conversion: Conversion | None = None


def busy_region(picture: Picture) -> tuple[int, int, int, int]:
    """The x, y, width and height of the square with the most detail, on the block grid of common codecs."""
    width, height = min(SIDE, picture.width), min(SIDE, picture.height)
    rows, columns = picture.height // _BLOCK, picture.width // _BLOCK
    if not rows or not columns:
        return 0, 0, width, height
    luma = picture.luma().samples[: rows * _BLOCK, : columns * _BLOCK].astype(np.float32)
    blocks = luma.reshape(rows, _BLOCK, columns, _BLOCK)
    # The root makes texture count for more than one hard edge.
    detail = sum(np.sqrt(np.abs(np.diff(blocks, axis=axis))).sum(axis=(1, 3)) for axis in (1, 3))
    windows = np.lib.stride_tricks.sliding_window_view(detail, (height // _BLOCK, width // _BLOCK)).sum(axis=(2, 3))
    row, column = np.unravel_index(windows.argmax(), windows.shape)
    return int(column) * _BLOCK, int(row) * _BLOCK, width, height


def _png(picture: Picture, x: int, y: int, width: int, height: int) -> bytes:
    samples = np.rint(picture.samples[y : y + height, x : x + width] * (255 / picture.peak)).astype(np.uint8)
    file = io.BytesIO()
    Image.fromarray(samples).save(file, "PNG")
    return file.getvalue()


def run_crop_task(task: CropTask) -> dict[str, Any]:
    """The measured columns of a crop's row."""
    picture = load_picture(task.image, task.color, task.background, task.conversion)
    region = busy_region(picture)
    row: dict[str, Any] = dict(zip(("x", "y", "width", "height"), region, strict=True))
    if (match := task.match) is None:
        return row | {"png": _png(picture, *region)}
    instances = instances_of(task.run_id, task.folder, task.backend)
    metric = instances.metric(task.metric)
    shot = shoot(match, instances.codec(match.coder, {}), picture, [metric])
    return row | {
        "png": _png(shot.decoded, *region),
        "bpp": shot.bits / (picture.width * picture.height),
        "score": shot.scores.get(metric.name),
        "setting": variant_name({match.parameter: shot.value}) if match.parameter else "",
    }
