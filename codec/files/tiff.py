"""TIFF and BigTIFF, through tifffile, which keeps every bit and applies no orientation of its own."""

import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, SAMPLEFORMAT

from codec.files.formats import read_raster
from codec.files.raster import (
    CONVERT,
    LOSSY_NOTE,
    PROFILE_NOTE,
    TAG_NOTE,
    TRUNCATED,
    Alpha,
    Raster,
    is_grey,
    whole_bits,
)
from metrics.core.errors import InputError
from metrics.core.picture import MAX_PIXELS, Picture, Samples, check_size

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_DNG_VERSION_TAG = 50706


def _only_page(file: tifffile.TiffFile) -> Any:
    """The one image in the file. Thumbnails do not count."""
    pages: list[Any] = list(file.pages)
    if not pages:
        raise InputError(TRUNCATED)
    if _DNG_VERSION_TAG in pages[0].tags or (pages[0].subifds and pages[0].is_reduced):
        raise InputError(f"it is a camera's raw file, or keeps its image behind a preview. {CONVERT}")
    full = [page for page in pages if not page.is_reduced] or pages
    count = len(full) * full[0].imagedepth
    if count > 1:
        raise InputError(f"it has several pages ({count}). Save the page that you want as a file of its own.")
    return full[0]


def _color_channels(page: Any) -> int:
    """How many of the page's channels are colour. Refuses what is not grey, RGB or a palette of whole numbers."""
    if page.sampleformat not in (SAMPLEFORMAT.UINT, SAMPLEFORMAT.VOID):
        kind = "signed" if page.sampleformat == SAMPLEFORMAT.INT else "floating-point"
        raise InputError(f"its samples are {kind} numbers, which have no stated peak. {CONVERT}")
    if not isinstance(page.bitspersample, int) or page.bitspersample > 16:
        raise InputError(f"it has {page.bitspersample} bits a sample, but 1 to 16 are read. {CONVERT}")
    from_jpeg = page.compression == COMPRESSION.JPEG and page.planarconfig == PLANARCONFIG.CONTIG
    if page.photometric in (*_GREY, PHOTOMETRIC.PALETTE):
        channels = 1
    elif page.photometric == PHOTOMETRIC.RGB or (page.photometric == PHOTOMETRIC.YCBCR and from_jpeg):
        channels = 3
    else:
        space = "CMYK" if page.photometric == PHOTOMETRIC.SEPARATED else getattr(page.photometric, "name", "unknown")
        raise InputError(f"its colour space is {space}. {CONVERT}")
    if not channels <= page.samplesperpixel <= channels + 1:
        raise InputError(f"it has {page.samplesperpixel} channels, where {channels} and alpha are read. {CONVERT}")
    return channels


def _check_segments(page: Any, file_bytes: int) -> None:
    """tifffile would fill a missing strip or tile with zeros."""
    if page.tilewidth * page.tilelength > MAX_PIXELS:
        check_size(page.tilewidth, page.tilelength)
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if len(segments) < np.prod(page.chunked) or not all(0 < at < at + size <= file_bytes for at, size in segments):
        raise InputError(TRUNCATED)


def _palette(page: Any) -> tuple[Samples, int]:
    """The colour of each index, and its peak. TIFF stores 16 bits, which mostly stand for 8."""
    colors = page.colormap.T
    if is_grey(colors):
        colors = colors[:, 0]
    if colors.max() < 256:  # Old writers did not scale them.
        return colors, 255
    if not (colors % 257).any() or not (colors % 256).any():
        return colors >> 8, 255
    return colors, 65_535


def _jpeg_planes(page: Any, data: bytes) -> Samples:
    """Each strip or tile is a grey JPEG, which tifffile would ask for RGB. The axes are those of `asarray`."""
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)
    planes = np.zeros((page.samplesperpixel, 1, page.imagelength, page.imagewidth, 1), page.dtype)
    corners = product(range(len(planes)), range(0, page.imagelength, rows), range(0, page.imagewidth, columns))
    for (plane, top, left), at, size in zip(corners, page.dataoffsets, page.databytecounts, strict=False):
        part = planes[plane, 0, top : top + rows, left : left + columns, 0]
        part[...] = imagecodecs.jpeg8_decode(data[at : at + size], tables=page.jpegtables)[: len(part), : part.shape[1]]
    return planes


def _notes(page: Any, data: bytes) -> Iterator[str]:
    if "InterColorProfile" in page.tags:
        yield PROFILE_NOTE
    elif "TransferFunction" in page.tags:
        yield TAG_NOTE.format("a transfer curve")
    first = data[page.dataoffsets[0] : page.dataoffsets[0] + page.databytecounts[0]]
    if page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY):
        if b"\xff\xc3" not in first.partition(b"\xff\xda")[0]:  # That marker starts a lossless frame.
            yield LOSSY_NOTE.format("JPEG")
    elif any(
        name in getattr(page.compression, "name", "") for name in ("WEBP", "JPEGXL", "JPEG2000", "JPEG_2000", "JP2000")
    ):
        with suppress(InputError):  # Each strip or tile is a file of that format.
            yield from (note for note in read_raster(first).notes if note.startswith(LOSSY_NOTE.partition("{")[0]))


def read_tiff(data: bytes) -> Raster:
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        page = _only_page(file)
        check_size(page.imagewidth, page.imagelength)
        channels = _color_channels(page)
        _check_segments(page, len(data))
        in_planes = page.compression == COMPRESSION.JPEG and page.planarconfig == PLANARCONFIG.SEPARATE
        stored = _jpeg_planes(page, data) if in_planes else page.asarray(squeeze=False, maxworkers=1)
        orientation = int(page.tags.valueof("Orientation", 1))
        notes = tuple(_notes(page, data))
        peak = (1 << page.bitspersample) - 1
        # The axes are planes, depth, rows, columns and interleaved channels.
        stored = np.moveaxis(stored[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        if stored.dtype == bool:
            stored = stored.astype(np.uint8)
        alpha = None
        if stored.shape[2] > channels:
            alpha = Alpha(stored[..., -1], peak, premultiplied=EXTRASAMPLE.ASSOCALPHA in page.extrasamples)
            if EXTRASAMPLE.UNSPECIFIED in page.extrasamples and not alpha.opaque:
                raise InputError(f"it has an extra channel that is not marked as alpha. {CONVERT}")
        samples = stored[..., 0] if channels == 1 else stored[..., :3]
        if page.photometric == PHOTOMETRIC.PALETTE:
            colors, peak = _palette(page)
            samples = colors[samples]
        elif page.photometric == PHOTOMETRIC.MINISWHITE:
            samples = peak - samples
    return Raster(Picture(samples, peak), alpha, orientation, notes)


def write_tiff(picture: Picture) -> bytes:
    """Uncompressed, with as many bits a sample as the picture has."""
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        picture.samples,
        photometric="minisblack" if picture.channels == 1 else "rgb",
        bitspersample=whole_bits(picture, "TIFF"),
        metadata=None,
        software=False,
    )
    return file.getvalue()
