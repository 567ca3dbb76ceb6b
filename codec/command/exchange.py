"""The image files that go to an encoder and come back from a decoder."""

import math
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from codec.base import CodecError
from codec.files.exif import upright
from codec.files.formats import read_raster
from codec.files.frames import from_frame, to_frame
from codec.files.png import write_png
from codec.files.pnm import write_pnm
from codec.files.raw import planes_of, write_raw
from codec.files.y4m import SIGNATURE, Frame, read_one_frame, write_y4m
from codec.layout import Layout, PlaneLayout, Stream
from metrics.core.picture import Picture
from metrics.core.yuv.format import Chroma, PixelFormat
from metrics.core.yuv.picture import YuvPicture, looks_unshifted, with_neutral_chroma

PLANAR = ("y4m", "y4m420", "yuv")
_DEEPER = (10, 12, 14, 16)


def suffix(file_format: str, layout: Layout | None) -> str:
    """Many programs go by the extension, and few know `.pnm`."""
    if file_format == "pnm" and layout is not None:
        return ".pgm" if layout.channels == 1 else ".ppm"
    return ".y4m" if file_format == "y4m420" else f".{file_format}"


def written_format(file_format: str, layout: Layout, planes: PlaneLayout | None) -> tuple[str, str, int]:
    """The chroma format, FFmpeg's name and the depth of what an encoder is given."""
    bits, chroma = layout.peak.bit_length(), "400" if layout.channels == 1 else "444"
    if file_format not in PLANAR:
        names = ("gray", "gray16be") if layout.channels == 1 and file_format != "ppm" else ("rgb24", "rgb48be")
        return chroma, names[bits > 8], bits
    own = planes.pixel_format if planes else PixelFormat(cast(Chroma, chroma), max(bits, 8))
    own = replace(own, chroma="420") if file_format == "y4m420" else own
    return own.chroma, own.name, own.bits


def _planes_for(picture: YuvPicture, file_format: str) -> YuvPicture:
    own = picture.pixel_format
    if file_format != "y4m420" or own.chroma == "420":
        return picture
    if own.chroma != "400":
        raise CodecError(f'the planes are {own.name}, and are never resampled. Set input_format = "y4m".')
    return with_neutral_chroma(picture.arrays[0], replace(own, chroma="420"))


def write_input(path: Path, picture: Picture, file_format: str) -> None:
    if file_format == "png":
        path.write_bytes(write_png(picture, level=1))
    elif file_format in ("pnm", "ppm"):
        path.write_bytes(write_pnm(picture, as_rgb=file_format == "ppm"))
    elif file_format == "yuv":
        if not isinstance(picture, YuvPicture):
            raise CodecError('input_format = "yuv" takes planes. Make them with YuvPicture.from_picture.')
        path.write_bytes(write_raw(picture))
    else:
        subsampling = "420" if file_format == "y4m420" else "mono" if picture.channels == 1 else "444"
        frame = (
            Frame.of(_planes_for(picture, file_format))
            if isinstance(picture, YuvPicture)
            else to_frame(picture, subsampling)
        )
        with path.open("wb") as file:
            write_y4m(file, [frame])


def _raw_depth(data: bytes, given: PlaneLayout, luma_samples: int | None) -> int:
    """Words hold the depth that went in, or more. Each bit more doubles the mean, which coding leaves alone."""
    samples, bits = np.frombuffer(data, "<u2")[:luma_samples], given.pixel_format.bits
    depths = [one for one in sorted({bits, *_DEEPER}) if one >= max(bits, 9) and samples.max() < 1 << one]
    if given.level < 4 << (bits - 8):  # Too dark to tell.
        return depths[0]
    return min(depths, key=lambda one: abs(math.log(max(samples.mean(), 1) / given.level / (1 << (one - bits)))))


def _raw_output(data: bytes, layout: Layout, given: PlaneLayout) -> YuvPicture:
    own, size = given.pixel_format, (layout.width, layout.height)
    # For 4:0:0, some decoders add neutral chroma.
    kinds = [
        replace(own, chroma=chroma, bits=bits)
        for chroma in dict.fromkeys([own.chroma, "420" if own.chroma == "400" else own.chroma])
        for bits in (own.bits, 16)
    ]
    found = next((kind for kind in kinds if kind.frame_bytes(*size) == len(data)), None)
    if found is None:
        raise CodecError(
            f"it has {len(data):,} bytes, but a frame of {layout.width}x{layout.height} {own.name} has "
            f"{own.frame_bytes(*size):,}. Have the decoder write one frame, of that size and chroma format."
        )
    if found.bits > 8:
        found = replace(found, bits=_raw_depth(data, given, math.prod(size) if own.chroma == "400" else None))
    return planes_of(data, *size, found)


def _in_planes(decoded: YuvPicture, layout: Layout, planes: PlaneLayout) -> YuvPicture:
    """As the planes that went in, or deeper. The range in a header is often a default, and is left aside."""
    given = planes.pixel_format
    own = replace(given, bits=decoded.pixel_format.bits)
    if decoded.pixel_format.chroma == given.chroma and looks_unshifted(decoded, given.bits, planes.level):
        raise CodecError(
            f"it is deeper than {given.name}, but its samples were not scaled. Have the decoder write that."
        )
    if (decoded.width, decoded.height) == (layout.width, layout.height) and own.bits >= given.bits:
        if "400" in (given.chroma, decoded.pixel_format.chroma):
            return with_neutral_chroma(decoded.arrays[0], own)
        if decoded.pixel_format.chroma == given.chroma:
            return YuvPicture(decoded.arrays, own)
    raise CodecError(
        f"it is {decoded.width}x{decoded.height} {decoded.pixel_format.name}, but the encoder was given "
        f"{layout.width}x{layout.height} {given.name}. Have the decoder write that, or change options.pixel_format."
    )


def _as_rgb(frame: Frame, layout: Layout | None, input_format: str) -> Picture:
    """For a label with no planes of its own, whose Y4M is full-range BT.601."""
    if input_format not in PLANAR:
        raise CodecError('it is Y4M, whose matrix and range are known only if we chose them. Set input_format = "y4m".')
    if frame.full_range is False:
        # Either the samples were squeezed or the label was lost, and a wrong guess would cost many decibels.
        raise CodecError(
            "it is marked as limited-range, but the input was full-range. Tell the encoder or the decoder so, "
            "as with FFmpeg's -color_range pc."
        )
    if layout is not None and frame.planes[0].bit_depth > layout.peak.bit_length() >= 8:
        frame = replace(frame, planes=frame.as_picture(PixelFormat()).at_depth(layout.peak.bit_length()).planes)
    return frame.planes[0] if layout is not None and layout.channels == 1 else from_frame(frame)


def read_output(path: Path, stream: bytes, input_format: str) -> Picture:
    """What a decoder wrote, in the format that its first bytes show, and in the layout that the stream remembers."""
    data = path.read_bytes()
    layout, planes = (stream.layout, stream.planes) if isinstance(stream, Stream) else (None, None)
    planes = planes if input_format in PLANAR else None
    if data.startswith(SIGNATURE):
        frame = read_one_frame(path)
        if layout and planes:
            return _in_planes(frame.as_picture(planes.pixel_format), layout, planes)
        picture = _as_rgb(frame, layout, input_format)
    elif path.suffix == ".yuv":
        if not (layout and planes):
            raise CodecError("raw planes can be read only where planes went in. Set options.pixel_format.")
        return _in_planes(_raw_output(data, layout, planes), layout, planes)
    else:
        raster = read_raster(data)
        if raster.alpha is not None and not raster.alpha.opaque:
            raise CodecError("it has transparency, which the original has not.")
        picture = Picture(upright(raster.picture.samples, raster.orientation), raster.picture.peak)
    if layout is None:
        return picture
    # A PNG held the samples stretched to 8 or 16 bits, and a program that ignores sBIT gives back that depth.
    return layout.restore(picture, layout.peak if input_format != "png" else 255 if layout.peak < 256 else 65_535)
