"""JPEG 2000 Part 1, by OpenJPEG: a raw codestream of one tile and one layer."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal

import imagecodecs
from PIL import features
from pydantic import Field

from codec.base import CodecError, Parameters, Params
from codec.standard.adapter import WHOLE, Adapter, Whole, save_with_pillow
from codec.standard.codestream import DEPTHS, decode_codestream, set_depth, widen, without_comment
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version

_SEARCHED_PSNR_DB = (1.0, 129.0)
_SEARCH_STEPS = 13


class Jpeg2000Parameters(Parameters):
    bpp: float = Field(1.0, ge=1e-4, description="The rate to aim for, in bits a pixel, headers included.")
    wavelet: Literal["9/7", "5/3"] = Field("9/7", description="With 5/3, a rate that is high enough is lossless.")
    levels: Whole = Field(6, ge=0, le=15, description="Wavelet levels. An image too small for them gets fewer.")
    code_block: Annotated[Literal[4, 8, 16, 32, 64], WHOLE] = Field(64, description="The side of a code block.")
    color_transform: bool = Field(True, description="Code colour as YCbCr, not as RGB.")
    comment: bool = Field(True, description="Keep the 39 bytes in which OpenJPEG signs its name, as its tools do.")


def _search_rate(picture: Picture, params: Params, levels: int) -> bytes:
    """Colour above 8 bits, which Pillow lacks. imagecodecs aims only at a PSNR, so bisect on that."""
    if params["code_block"] != 64:
        raise CodecError("jpeg2000 codes colour above 8 bits a sample only with code_block = 64.")

    def encode(psnr_db: float) -> bytes:
        return bytes(
            imagecodecs.jpeg2k_encode(
                picture.samples,
                psnr_db,
                codecformat="j2k",
                planar=False,
                bitspersample=picture.bit_depth,
                resolutions=levels + 1,
                reversible=params["wavelet"] == "5/3",
                mct=params["color_transform"],
                numthreads=1,
            )
        )

    budget_bytes = params["bpp"] * picture.width * picture.height / 8
    if len(everything := encode(0)) <= budget_bytes:
        return everything
    (low, high), best = _SEARCHED_PSNR_DB, None
    for _ in range(_SEARCH_STEPS):
        middle = (low + high) / 2
        if len(stream := encode(middle)) <= budget_bytes:
            low, best = middle, stream
        else:
            high = middle
    return best or encode(low)


class Jpeg2000(Adapter):
    declared = Version(1, first="6b7950e9f15af439")
    name = "jpeg2000"
    stream_extension = ".j2k"
    parameters = Jpeg2000Parameters
    rate_parameters = ("bpp",)
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {"bpp": (0.005, 16.0)}
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {"bpp": (0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 1.5, 2.2, 3.0)}
    depths = DEPTHS

    def library(self, params: Params) -> str:
        return f"OpenJPEG {features.version('jpg_2000')}"

    def cost(self, params: Params) -> float:
        return 0.4

    def compress(self, picture: Picture, params: Params) -> bytes:
        levels = min(params["levels"], min(picture.width, picture.height).bit_length() - 1)
        if picture.channels == 3 and picture.bit_depth > 8:
            stream = _search_rate(picture, params, levels)
        else:
            reversible = params["wavelet"] == "5/3"
            wide = widen(picture, reversible)
            stream = save_with_pillow(
                wide,
                "JPEG2000",
                no_jp2=True,
                quality_mode="rates",
                quality_layers=[max(wide.bit_depth * wide.channels / params["bpp"], 1)],
                irreversible=not reversible,
                num_resolutions=levels + 1,
                codeblock_size=(params["code_block"],) * 2,
                mct=int(params["color_transform"] and picture.channels == 3),
            )
            stream = set_depth(stream, picture.bit_depth)
        return stream if params["comment"] else without_comment(stream)

    def decompress(self, stream: bytes) -> Picture:
        return decode_codestream(stream)
