"""A small but whole codec, to show the interface: 8x8 DCT, a dead-zone quantizer, and LZMA."""

import lzma
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field
from scipy.fft import dctn, idctn

from evalpipe import Codec, Parameters, Picture

HEADER = struct.Struct("<HHBHd")  # Height, width, channels, peak and step: all that the decoder needs.
RAW_LZMA: dict[str, Any] = {"format": lzma.FORMAT_RAW, "filters": [{"id": lzma.FILTER_LZMA2, "preset": 1}]}


class BlockDctParameters(Parameters):
    step: float = Field(ge=0.1, description="The quantizer step, on a scale of 0 to 255.")
    rounding: float = Field(0.5, ge=0, le=0.5, description="Below 0.5, the bin around zero is wider.")


class BlockDct(Codec):
    parameters = BlockDctParameters  # Optional. It checks a study before any work starts, and fills in defaults.

    def encode(self, picture: Picture, params: Mapping[str, Any]) -> bytes:
        step = params["step"] * picture.peak / 255
        padding = (0, -picture.height % 8), (0, -picture.width % 8), (0, 0)
        samples = np.pad(np.atleast_3d(picture.samples).astype(float), padding, mode="edge")
        # Frequencies first, so that the zeros of all blocks lie together.
        blocks = samples.reshape(len(samples) // 8, 8, -1, 8, picture.channels).transpose(1, 3, 4, 0, 2)
        coefficients = dctn(blocks, axes=(0, 1), norm="ortho")
        indices = np.sign(coefficients) * np.floor(np.abs(coefficients) / step + params["rounding"])
        header = HEADER.pack(picture.height, picture.width, picture.channels, picture.peak, step)
        return header + lzma.compress(indices.astype("<i2").tobytes(), **RAW_LZMA)

    def decode(self, stream: bytes, params: Mapping[str, Any]) -> Picture:
        height, width, channels, peak, step = HEADER.unpack_from(stream)
        rows, columns = -(-height // 8), -(-width // 8)
        indices = np.frombuffer(lzma.decompress(stream[HEADER.size :], **RAW_LZMA), "<i2")
        blocks = idctn(step * indices.reshape(8, 8, channels, rows, columns), axes=(0, 1), norm="ortho")
        samples = blocks.transpose(3, 0, 4, 1, 2).reshape(8 * rows, 8 * columns, channels)[:height, :width]
        samples = np.rint(samples).clip(0, peak).astype(np.uint16)
        return Picture(samples[..., 0] if channels == 1 else samples, peak)
