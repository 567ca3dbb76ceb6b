"""AVIF, by libavif and libaom: full range, one tile."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin, features
from pydantic import Field

from codec.base import CodecError, Parameters, Params
from codec.standard.adapter import DIGITS, Adapter, Whole, save_with_pillow
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version

_SECONDS_PER_MEGAPIXEL_BY_SPEED = (60.0, 30.0, 20.0, 12.0, 8.0, 5.0, 1.0, 0.7, 0.4, 0.15, 0.15)


class AvifParameters(Parameters):
    quality: Whole = Field(60, ge=0, le=100, description="libavif's quality.")
    speed: Whole = Field(6, ge=0, le=10, description="0 is the slowest and best, 10 the fastest.")
    subsampling: Annotated[Literal["420", "422", "444"], DIGITS] = Field(
        "444", description="Chroma subsampling of colour images."
    )
    tune: Literal["auto", "psnr", "ssim", "iq"] = Field(
        "auto", description="What libaom optimizes; auto is libavif's choice, a perceptual one. Up to 8 bits."
    )


class Avif(Adapter):
    declared = Version(1, first="b83f11b615ba75e9")
    name = "avif"
    stream_extension = ".avif"
    parameters = AvifParameters
    rate_parameters = ("quality",)
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {"quality": (0, 99)}
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {"quality": (2, 14, 26, 38, 50, 62, 74, 85, 93)}
    depths = (8, 10, 12)

    def library(self, params: Params) -> str:
        return f"libavif {features.version('avif')}, libaom {AvifImagePlugin.get_codec_version('aom')}"

    def cost(self, params: Params) -> float:
        return _SECONDS_PER_MEGAPIXEL_BY_SPEED[int(params["speed"])]

    def compress(self, picture: Picture, params: Params) -> bytes:
        subsampling = params["subsampling"] if picture.channels == 3 else "400"
        if picture.bit_depth == 8:
            return save_with_pillow(
                picture,
                "AVIF",
                codec="aom",
                quality=params["quality"],
                speed=params["speed"],
                subsampling=":".join(subsampling),
                advanced={} if params["tune"] == "auto" else {"tune": params["tune"]},
                autotiling=False,
                max_threads=1,
            )
        if params["tune"] != "auto":
            raise CodecError('avif can be tuned only up to 8 bits a sample. Set tune = "auto".')
        # Given one plane, imagecodecs codes it losslessly whatever the quality. Three equal ones become the same luma.
        rgb = picture.samples if picture.channels == 3 else np.dstack([picture.samples] * 3)
        return bytes(
            imagecodecs.avif_encode(
                picture.samples if params["quality"] == 100 else rgb,
                params["quality"],
                speed=params["speed"],
                bitspersample=picture.bit_depth,
                pixelformat=f"yuv{subsampling}",
                codec="aom",
                numthreads=1,
            )
        )

    def decompress(self, stream: bytes) -> Picture:
        samples = imagecodecs.avif_decode(stream, numthreads=1)
        # The pixi box: version and flags, the number of channels, then the bits of each.
        return Picture(samples, (1 << stream[stream.index(b"pixi") + 9]) - 1)
