"""JPEG XL, by libjxl. Pictures are taken to be sRGB."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from codec.base import Parameters, Params
from codec.files.jxl import read_header
from codec.standard.adapter import Adapter, Whole
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version

_SECONDS_PER_MEGAPIXEL_BY_EFFORT = (0.15, 0.15, 0.15, 0.15, 0.5, 0.6, 1.0, 3.0, 4.0, 5.0)


class JxlParameters(Parameters):
    distance: float = Field(
        1.0, ge=0, le=25, description="The Butteraugli distance to aim for: 1 is barely visible, 0 is lossless."
    )
    effort: Whole = Field(7, ge=1, le=10, description="1 is the fastest and 10 the best.")


def _to_linear(picture: Picture) -> NDArray[np.float32]:
    """The sRGB transfer function of IEC 61966-2-1."""
    level = np.arange(picture.peak + 1) / picture.peak
    table = np.where(level <= 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4)
    return table.astype(np.float32)[picture.samples]


def _from_linear(light: NDArray[np.float32]) -> Picture:
    light = light.clip(0, 1)
    level = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return Picture(np.rint(level * 65_535).astype(np.uint16), 65_535)


class Jxl(Adapter):
    declared = Version(1, first="d6c46e4bb6e3eea4")
    name = "jxl"
    stream_extension = ".jxl"
    parameters = JxlParameters
    rate_parameters = ("distance",)
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {"distance": (0.05, 25.0)}
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {"distance": (0.5, 0.9, 1.5, 2.5, 4, 6.5, 10, 16, 25)}
    depths = tuple(range(8, 17))

    def library(self, params: Params) -> str:
        return str(imagecodecs.jpegxl_version())

    def cost(self, params: Params) -> float:
        return _SECONDS_PER_MEGAPIXEL_BY_EFFORT[int(params["effort"]) - 1]

    def compress(self, picture: Picture, params: Params) -> bytes:
        lossless = params["distance"] == 0
        # imagecodecs labels all but 8-bit samples as linear light, which would mislead the perceptual model.
        samples = picture.samples if lossless or picture.bit_depth == 8 else _to_linear(picture)
        return bytes(
            imagecodecs.jpegxl_encode(
                samples,
                distance=params["distance"],
                lossless=lossless,
                effort=params["effort"],
                bitspersample=None if samples.dtype.kind == "f" else picture.bit_depth,
                planar=False,
                usecontainer=False,
                numthreads=1,
            )
        )

    def decompress(self, stream: bytes) -> Picture:
        samples = imagecodecs.jpegxl_decode(stream, numthreads=1)
        return (
            _from_linear(samples)
            if samples.dtype.kind == "f"
            else Picture(samples, (1 << read_header(stream).bits) - 1)
        )
