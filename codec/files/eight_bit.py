"""BMP, GIF, JPEG and WebP, through Pillow. None has more than 8 bits a sample for it to cut."""

import io
import struct
import warnings

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile
from PIL.GifImagePlugin import GifImageFile
from PIL.ImageFile import ImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.WebPImagePlugin import WebPImageFile

from codec.files.exif import exif_orientation
from codec.files.raster import CONVERT, LOSSY_NOTE, PROFILE_NOTE, TRUNCATED, Alpha, Raster, is_grey, split_alpha
from metrics.core.errors import InputError
from metrics.core.picture import Picture, check_size

# Opening a JPEG parses its EXIF block, with a warning for each odd tag. `catch_warnings` is not safe in threads.
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.TiffImagePlugin")


def _read(image: ImageFile, *notes: str) -> Raster:
    """The callers open the format's own class, since `Image.open` has a lower limit on size than ours."""
    check_size(*image.size)
    if image.mode == "CMYK":
        raise InputError(f"its colour space is CMYK. {CONVERT}")
    if (frames := getattr(image, "n_frames", 1)) > 1:
        raise InputError(f"it is an animation of {frames} frames. Save the frame that you want as a file of its own.")
    image.load()
    if image.mode == "1":
        return Raster(Picture(np.asarray(image.convert("L")) >> 7, 1))
    if image.mode == "P":
        samples = np.asarray(image.convert("RGB"))
        if is_grey(np.array(image.getpalette(), np.uint8).reshape(-1, 3)):
            samples = samples[..., 0]
    else:
        samples = np.asarray(image)
    samples, alpha = split_alpha(samples, 255)
    if "transparency" in image.info:
        alpha = Alpha(np.asarray(image.convert("RGBA"))[..., 3], 255)
    if image.info.get("icc_profile"):
        notes += (PROFILE_NOTE,)
    return Raster(Picture(samples, 255), alpha, exif_orientation(image.info.get("exif")), notes)


def read_bmp(data: bytes) -> Raster:
    return _read(BmpImageFile(io.BytesIO(data)))


def read_gif(data: bytes) -> Raster:
    check_size(*struct.unpack_from("<HH", data, 6))
    return _read(GifImageFile(io.BytesIO(data)))


def read_jpeg(data: bytes) -> Raster:
    return _read(JpegImageFile(io.BytesIO(data)), LOSSY_NOTE.format("JPEG"))


def _webp_size(data: bytes) -> tuple[int, int]:
    """From the first chunk (RFC 9649), since Pillow allocates the canvas as it opens the file."""
    if data[12:16] == b"VP8X":
        return int.from_bytes(data[24:27], "little") + 1, int.from_bytes(data[27:30], "little") + 1
    if data[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = struct.unpack_from("<HH", data, 26)
    return width & 0x3FFF, height & 0x3FFF


def read_webp(data: bytes) -> Raster:
    if int.from_bytes(data[4:8], "little") + 8 > len(data):
        raise InputError(TRUNCATED)
    check_size(*_webp_size(data))
    position = 12
    while position < len(data) and data[position : position + 4] != b"VP8 ":
        (size,) = struct.unpack_from("<I", data, position + 4)
        position += 8 + size + size % 2
    notes = [LOSSY_NOTE.format("WebP")] if position < len(data) else []
    return _read(WebPImageFile(io.BytesIO(data)), *notes)


def write_bmp(picture: Picture) -> bytes:
    if picture.peak != 255:
        raise InputError(f"BMP holds a peak of 255, not {picture.peak}. PNM holds any.")
    file = io.BytesIO()
    Image.fromarray(picture.samples).save(file, "BMP")
    return file.getvalue()
