"""Crops of decoded images at a common rate: the task that makes one, and their table."""

import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from PIL import Image

from codec.base import Codec, bits_of, decode_checked
from codec.layout import Stream
from metrics.core.picture import Picture
from metrics.core.yuv.picture import Conversion
from metrics.core.yuv.scorer import scorer_for
from pipeline.store.schema import table_schema
from pipeline.study.coders import Coder
from pipeline.study.model import Color, variant_name
from pipeline.study.sources import SourceImage, load_picture
from pipeline.work.instances import instances_of

CROPS_VERSION = "17a101b4e75ead52"
"""Part of each crop's key. Change it when the same task would give another crop."""

SIDE = 96
_BLOCK = 16
_CLOSE_ENOUGH = 0.005
_MOST_ENCODES = 6

CROPS_SCHEMA = table_schema(
    text="image label variant color setting metric",
    numbers="target_bpp bpp score",
    counts="x y width height key",
    notes="reason",
).append(pa.field("png", pa.binary()))
"""An original has no `label`. A crop that failed has a `reason` and no `png`."""


@dataclass(frozen=True)
class Coding:
    """How to code an image at about a rate."""

    coder: Coder
    params: dict[str, Any]
    """Unchecked: those of the stored point that is nearest to the target."""
    parameter: str | None
    """What moves along the curve."""
    target_bpp: float
    bracket: tuple[tuple[float, float], tuple[float, float]] | None
    """The parameter and the rate of the stored points below and above the target. With None, `params` is used as is."""
    whole_numbers: bool
    metric: str


@dataclass(frozen=True)
class CropTask:
    key: int
    image: SourceImage
    color: Color
    background: tuple[int, int, int] | None
    folder: Path
    run_id: str
    backend: str
    coding: Coding | None
    """None for the original."""
    conversion: Conversion | None = None
    kept: Mapping[Any, bytes] = field(default_factory=dict, repr=False)
    """The kept streams of the stored points that may be used, by the value of the coding's parameter."""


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


def _between(below: tuple[float, float], above: tuple[float, float], target_bpp: float) -> float:
    """Rate is close to a power of a step or a quality, so interpolate their logarithms."""
    share = math.log(target_bpp / below[1]) / math.log(above[1] / below[1])
    if below[0] > 0 and above[0] > 0:
        return float(below[0] * (above[0] / below[0]) ** share)
    return below[0] + share * (above[0] - below[0])


def _encode_near(
    codec: Codec, picture: Picture, coding: Coding, kept: Mapping[Any, bytes]
) -> tuple[bytes, dict[str, Any]]:
    """The stream nearest to the target that a few steps of false position find, and its parameters."""

    def stream_at(params: dict[str, Any]) -> bytes:
        stream = kept.get(params.get(coding.parameter or ""))
        return codec.encode(picture, codec.check(params)) if stream is None else Stream.of(stream, picture)

    if coding.bracket is None or coding.parameter is None:
        return stream_at(coding.params), coding.params

    def bpp(stream: bytes) -> float:
        return bits_of(stream) / (picture.width * picture.height)

    def miss(rate: float) -> float:
        return abs(rate / coding.target_bpp - 1)

    below, above = coding.bracket
    streams: dict[float, bytes] = {}
    for _ in range(_MOST_ENCODES):
        value = _between(below, above, coding.target_bpp)
        value = round(value) if coding.whole_numbers else float(f"{value:.4g}")
        if value in streams or value in (below[0], above[0]):
            break
        streams[value] = codec.encode(picture, codec.check({**coding.params, coding.parameter: value}))
        tried = value, bpp(streams[value])
        if miss(tried[1]) <= _CLOSE_ENOUGH:
            break
        below, above = (tried, above) if tried[1] < coding.target_bpp else (below, tried)
    rates = dict(coding.bracket) | {value: bpp(stream) for value, stream in streams.items()}
    best = min(rates, key=lambda value: miss(rates[value]))
    params = {**coding.params, coding.parameter: best}
    return streams.get(best) or stream_at(params), params


def run_crop_task(task: CropTask) -> dict[str, Any]:
    """The measured columns of a crop's row."""
    picture = load_picture(task.image, task.color, task.background, task.conversion)
    region = busy_region(picture)
    row: dict[str, Any] = dict(zip(("x", "y", "width", "height"), region, strict=True))
    if (coding := task.coding) is None:
        return row | {"png": _png(picture, *region)}
    instances = instances_of(task.run_id, task.folder, task.backend)
    codec, metric = instances.codec(coding.coder, {}), instances.metric(coding.metric)
    stream, params = _encode_near(codec, picture, coding, task.kept)
    decoded = decode_checked(codec, stream, codec.check(params), picture)
    return row | {
        "png": _png(decoded, *region),
        "bpp": bits_of(stream) / (picture.width * picture.height),
        "score": scorer_for(picture, [metric]).score_picture(decoded).values.get(metric.name),
        "setting": variant_name({coding.parameter: params[coding.parameter]}) if coding.parameter else "",
    }
