"""The orientation tag of EXIF and TIFF."""

import struct
from contextlib import suppress

from metrics.core.picture import Samples

_ORIENTATION_TAG = 0x0112


def exif_orientation(exif: bytes | None) -> int:
    """The orientation in an EXIF block; 1 if there is none. Pillow's parser would warn of every other odd tag."""
    block = (exif or b"").removeprefix(b"Exif\0\0")
    order = "<" if block.startswith(b"II") else ">"
    with suppress(struct.error):
        (directory,) = struct.unpack_from(order + "I", block, 4)
        (entries,) = struct.unpack_from(order + "H", block, directory)
        for entry in range(directory + 2, directory + 2 + 12 * entries, 12):
            tag, kind = struct.unpack_from(order + "HH", block, entry)
            if tag == _ORIENTATION_TAG:
                return int(struct.unpack_from(order + ("I" if kind == 4 else "H"), block, entry + 8)[0])
    return 1


def upright(samples: Samples, orientation: int) -> Samples:
    """Stored samples as they are meant to be seen."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    return samples
