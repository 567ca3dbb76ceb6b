"""JPEG, by libjpeg-turbo."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal

import imagecodecs
from PIL import features
from pydantic import Field

from codec.base import CodecError, Parameters, Params
from codec.standard.adapter import DIGITS, Adapter, Whole, save_with_pillow
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version


class JpegParameters(Parameters):
    quality: Whole = Field(75, ge=1, le=100, description="Scales the standard's example quantization tables.")
    subsampling: Annotated[Literal["420", "422", "444"], DIGITS] = Field(
        "420", description="Chroma subsampling of colour images."
    )
    optimize: bool = Field(True, description="Fit the Huffman tables to the image. Always so above 8 bits.")
    progressive: bool = Field(False, description="Code in several scans, which is mostly smaller. Up to 8 bits.")


class Jpeg(Adapter):
    declared = Version(1, first="27f01deb29119eed")
    name = "jpeg"
    stream_extension = ".jpg"
    parameters = JpegParameters
    rate_parameters = ("quality",)
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {"quality": (1, 100)}
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {"quality": (3, 6, 12, 22, 40, 60, 78, 88, 94)}
    depths = (8, 12)
    max_side = 65_500

    def library(self, params: Params) -> str:
        if params["progressive"]:
            return f"libjpeg_turbo {features.version('libjpeg_turbo')}"
        return str(imagecodecs.jpeg8_version())

    def cost(self, params: Params) -> float:
        return 0.04 if params["progressive"] else 0.02

    def compress(self, picture: Picture, params: Params) -> bytes:
        subsampling = params["subsampling"] if picture.channels == 3 else "444"
        quality, optimize = params["quality"], params["optimize"] or picture.bit_depth > 8
        if not params["progressive"]:  # Not by Pillow, whose buffer is too small for noise.
            return bytes(
                imagecodecs.jpeg8_encode(
                    picture.samples,
                    quality,
                    subsampling=subsampling,
                    optimize=optimize,
                    bitspersample=picture.bit_depth,
                )
            )
        if picture.bit_depth > 8:
            raise CodecError("jpeg is progressive only up to 8 bits a sample. Set progressive = false.")
        return save_with_pillow(picture, "JPEG", quality=quality, subsampling=":".join(subsampling), progressive=True)

    def decompress(self, stream: bytes) -> Picture:
        samples = imagecodecs.jpeg8_decode(stream)
        return Picture(samples, 255 if samples.itemsize == 1 else 4095)
