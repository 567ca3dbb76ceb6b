"""The boxes of ISO base media files, which AVIF, JP2 and the container of JPEG XL are made of."""

from collections.abc import Iterator

from codec.files.raster import TRUNCATED
from metrics.core.errors import InputError


def boxes(data: bytes | memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Each box's type and content."""
    rest = memoryview(data)
    while len(rest) >= 8:
        length, start = int.from_bytes(rest[:4]) or len(rest), 8
        if length == 1:
            length, start = int.from_bytes(rest[8:16]), 16
        if not start <= length <= len(rest):
            raise InputError(TRUNCATED)
        yield bytes(rest[4:8]), rest[start:length]
        rest = rest[length:]


def first_boxes(data: bytes | memoryview) -> dict[bytes, memoryview]:
    """The first of each type."""
    return dict(reversed(list(boxes(data))))
