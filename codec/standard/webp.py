"""WebP, by libwebp."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import imagecodecs
import numpy as np
from pydantic import Field

from codec.base import Parameters, Params
from codec.standard.adapter import Adapter, Whole
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version


class WebpParameters(Parameters):
    quality: float = Field(75.0, ge=0, le=100, description="Quality; or effort, when lossless.")
    method: Whole = Field(4, ge=0, le=6, description="Effort: 0 is the fastest and 6 the best.")
    lossless: bool = Field(False, description="Use the lossless format.")


class Webp(Adapter):
    declared = Version(1, first="b2d663a5bf2571dd")
    name = "webp"
    stream_extension = ".webp"
    parameters = WebpParameters
    rate_parameters = ("quality",)
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {"quality": (0.0, 100.0)}
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {"quality": (0, 3, 10, 25, 50, 75, 85, 92, 97)}
    depths = (8,)
    max_side = 16_383

    def library(self, params: Params) -> str:
        return str(imagecodecs.webp_version())

    def cost(self, params: Params) -> float:
        return 1.0 if params["lossless"] else 0.05 + 0.04 * float(params["method"])

    def compress(self, picture: Picture, params: Params) -> bytes:
        # Lossy WebP's luma runs from 16 to 235. Grey goes through RGB both ways, so that libwebp maps the range.
        rgb = picture.samples if picture.channels == 3 else np.dstack([picture.samples] * 3)
        return bytes(
            imagecodecs.webp_encode(
                rgb, params["quality"], lossless=params["lossless"], method=params["method"], numthreads=1
            )
        )

    def decompress(self, stream: bytes) -> Picture:
        return Picture(imagecodecs.webp_decode(stream, hasalpha=False), 255)
