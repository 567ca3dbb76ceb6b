"""The image files that go to an encoder and come back from a decoder."""

from itertools import islice
from pathlib import Path

from codec.base import CodecError
from codec.files.exif import upright
from codec.files.formats import read_raster
from codec.files.frames import from_frame, to_frame
from codec.files.png import write_png
from codec.files.pnm import write_pnm
from codec.files.y4m import SIGNATURE, read_y4m, write_y4m
from codec.layout import Layout
from metrics.core.picture import Picture


def suffix(file_format: str, layout: Layout | None) -> str:
    """Many programs go by the extension, and few know `.pnm`."""
    if file_format == "pnm" and layout is not None:
        return ".pgm" if layout.channels == 1 else ".ppm"
    return ".y4m" if file_format == "y4m420" else f".{file_format}"


def write_input(path: Path, picture: Picture, file_format: str) -> None:
    if file_format == "png":
        path.write_bytes(write_png(picture, level=1))
    elif file_format in ("pnm", "ppm"):
        path.write_bytes(write_pnm(picture, as_rgb=file_format == "ppm"))
    else:
        subsampling = "420" if file_format == "y4m420" else "mono" if picture.channels == 1 else "444"
        with path.open("wb") as file:
            write_y4m(file, [to_frame(picture, subsampling)])


def _read_frame(path: Path, layout: Layout | None, input_format: str) -> Picture:
    if not input_format.startswith("y4m"):
        raise CodecError('it is Y4M, whose matrix and range are known only if we chose them. Set input_format = "y4m".')
    frame, *others = islice(read_y4m(path), 2)
    if others:
        raise CodecError("it has more than one frame.")
    if frame.full_range is False:
        # Either the samples were squeezed or the label was lost, and a wrong guess would cost many decibels.
        raise CodecError(
            "it is marked as limited-range, but the input was full-range. Tell the encoder or the decoder so, "
            "as with FFmpeg's -color_range pc."
        )
    return frame.planes[0] if layout is not None and layout.channels == 1 else from_frame(frame)


def read_output(path: Path, layout: Layout | None, input_format: str) -> Picture:
    """What a decoder wrote, in whatever format its first bytes show, brought to the original's layout if known."""
    data = path.read_bytes()
    if data.startswith(SIGNATURE):
        picture = _read_frame(path, layout, input_format)
    else:
        raster = read_raster(data)
        if raster.alpha is not None and not raster.alpha.opaque:
            raise CodecError("it has transparency, which the original has not.")
        picture = Picture(upright(raster.picture.samples, raster.orientation), raster.picture.peak)
    if layout is None:
        return picture
    # A PNG held the samples stretched to 8 or 16 bits, and a program that ignores sBIT gives back that depth.
    return layout.restore(picture, layout.peak if input_format != "png" else 255 if layout.peak < 256 else 65_535)
