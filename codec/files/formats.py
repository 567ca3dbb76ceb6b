"""Tells a file's format from its first bytes, never from its name, and reads it."""

import logging
import re
from importlib import import_module

from codec.files.raster import CONVERT, TRUNCATED, Raster
from metrics.core.errors import InputError

# With no handler, Python prints their remarks on harmless quirks. What matters becomes an error or a note.
for _library in ("imagecodecs", "tifffile"):
    logging.getLogger(_library).addHandler(logging.NullHandler())

# A format, its signature and its reader. A reader's module loads on first use, so a PNG does not wait for tifffile.
_READERS = (
    ("PNG", rb"\x89PNG\r\n\x1a\n", "png", "read_png"),
    ("PNM", rb"P[1-7][\s#]", "pnm", "read_pnm"),
    ("TIFF", rb"II[*+]\0(?!....CR)|MM\0[*+]", "tiff", "read_tiff"),
    ("BMP", rb"BM", "eight_bit", "read_bmp"),
    ("Sun raster", rb"\x59\xa6\x6a\x95", "sun", "read_sun"),
    ("JPEG", rb"\xff\xd8\xff", "eight_bit", "read_jpeg"),
    ("WebP", rb"RIFF....WEBP", "eight_bit", "read_webp"),
    ("GIF", rb"GIF8[79]a", "eight_bit", "read_gif"),
    ("AVIF", rb"....ftyp(?:....){0,10}?avi[fs]", "avif", "read_avif"),
    ("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", "jxl", "read_jxl"),
    ("JPEG 2000", rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ", "jpeg2000", "read_jpeg2000"),
    ("PGX", rb"PG[ \t]+(?:ML|LM)", "jpeg2000", "read_pgx"),
)
_NOT_READ = {
    "HEIF": rb"....ftyp(?:hei[cx]|m[is]f1)",
    "OpenEXR (floating-point)": rb"\x76\x2f\x31\x01",
    "PFM (floating-point)": rb"P[fF]\s",
    "Radiance HDR (floating-point)": rb"#\?R",
    "Photoshop": rb"8BPS",
    "QOI": rb"qoif",
    "camera raw": rb"II\*\0....CR|....ftypcrx |FUJIFILM|IIR[OS]|IIU\0",
}
HEAD_BYTES = 64


def check_format(head: bytes) -> tuple[str, str, str]:
    """The name, module and reader of the format of a file that starts with `head`, or an error that says what it is."""
    for name, signature, module, reader in _READERS:
        if re.match(signature, head, re.S):
            return name, module, reader
    if not head:
        raise InputError("the file is empty.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not the image. Run `git lfs pull`.")
    if re.match(rb"\s*<(?:!doctype html|html)", head, re.I):
        raise InputError("it is a web page, not an image. Download it again.")
    for name, signature in _NOT_READ.items():
        if re.match(signature, head, re.S):
            raise InputError(f"its format is {name}, which is not read. {CONVERT}")
    raise InputError(
        f"it is in none of the formats that are read: "
        f"{', '.join(reader[0] for reader in _READERS)}, Y4M, and raw planes in a file named .yuv."
    )


def read_raster(data: bytes) -> Raster:
    """Decode a whole file. The message of an `InputError` gives the cause; the caller adds the file's name."""
    name, module, reader = check_format(data[:HEAD_BYTES])
    read = getattr(import_module(f"codec.files.{module}"), reader)
    try:
        raster: Raster = read(data)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # On damaged input the libraries raise errors of every kind.
        if "truncated" in str(error).lower():
            raise InputError(TRUNCATED) from error
        raise InputError(f"the {name} file is damaged, or of a kind that is not read ({error}).") from error
    return raster
