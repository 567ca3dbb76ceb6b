"""High-throughput JPEG 2000 (Part 15), by OpenJPH, which has a quantizer step and no rate control."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import imagecodecs
from pydantic import Field, field_validator

from codec.base import Parameters, Params
from codec.standard.adapter import Adapter, Whole
from codec.standard.codestream import DEPTHS, decode_codestream, set_depth, widen, without_comment
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version

# imagecodecs turns to lossless coding below 1e-5, unasked.
_LEAST_STEP = 2e-5


class Htj2kParameters(Parameters):
    step: float = Field(
        0.03, ge=0, le=0.5, description="The base quantizer step, as a share of the range. 0 is lossless, with 5/3."
    )
    levels: Whole = Field(6, ge=1, le=15, description="Wavelet levels.")
    color_transform: bool = Field(True, description="Code colour as YCbCr, not as RGB.")

    @field_validator("step")
    @classmethod
    def _lossless_or_codable(cls, step: float) -> float:
        if 0 < step < _LEAST_STEP:
            raise ValueError(f"should be 0 or at least {_LEAST_STEP}.")
        return step


class Htj2k(Adapter):
    declared = Version(1, first="1ea57ca9550138b7")
    name = "htj2k"
    stream_extension = ".j2c"
    parameters = Htj2kParameters
    rate_parameters = ("step",)
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {"step": (1e-4, 0.5)}
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {
        "step": (0.008, 0.014, 0.024, 0.04, 0.065, 0.11, 0.18, 0.3, 0.5)
    }
    depths = DEPTHS

    def library(self, params: Params) -> str:
        return str(imagecodecs.htj2k_version())

    def cost(self, params: Params) -> float:
        return 0.05

    def compress(self, picture: Picture, params: Params) -> bytes:
        reversible = params["step"] == 0
        stream = imagecodecs.htj2k_encode(
            widen(picture, reversible).samples,
            None if reversible else params["step"],
            reversible=reversible,
            resolutions=params["levels"],  # Despite its name, this one counts decompositions.
            rgb=params["color_transform"] and picture.channels == 3,
            planar=False,
        )
        return without_comment(set_depth(bytes(stream), picture.bit_depth))

    def decompress(self, stream: bytes) -> Picture:
        return decode_codestream(stream)
