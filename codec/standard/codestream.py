"""The main header of a raw JPEG 2000 codestream (ITU-T T.800, Annex A), for both block coders."""

import imagecodecs
import numpy as np

from metrics.core.picture import Picture

DEPTHS = tuple(range(1, 17))
_COMPONENT_COUNT = slice(40, 42)  # Csiz. Three bytes follow for each component, the first of them its depth less one.
_COMMENT, _START_OF_TILE = b"\xff\x64", b"\xff\x90"


def widen(picture: Picture, reversible: bool) -> Picture:
    """The picture in 8 or 16 bits, all that the bindings encode, such that `set_depth` makes the stream a true one.

    The 9/7 steps are stated relative to the range (E.1.1.1), so there the samples are scaled by a power of two. The
    5/3 path has no steps, so there they are only moved to the middle, which the level shift (G.1) takes to zero.
    """
    bits, width = picture.bit_depth, 8 * picture.samples.itemsize
    if reversible:
        samples = picture.samples + np.uint16((1 << (width - 1)) - (1 << (bits - 1)))
    else:
        samples = picture.samples << np.uint8(width - bits)
    return Picture(samples, (1 << width) - 1)


def set_depth(stream: bytes, bits: int) -> bytes:
    edited = bytearray(stream)
    for component in range(int.from_bytes(stream[_COMPONENT_COUNT])):
        edited[_COMPONENT_COUNT.stop + 3 * component] = bits - 1
    return bytes(edited)


def without_comment(stream: bytes) -> bytes:
    """The stream less the comment in which the encoder signs its name."""
    position = 2
    while (marker := stream[position : position + 2]) not in (_START_OF_TILE, b""):
        end = position + 2 + int.from_bytes(stream[position + 2 : position + 4])
        if marker == _COMMENT:
            return stream[:position] + stream[end:]
        position = end
    return stream


def decode_codestream(stream: bytes) -> Picture:
    """By OpenJPEG for HTJ2K too: it clips samples that overshoot the range, where `htj2k_decode` wraps them round."""
    samples = imagecodecs.jpeg2k_decode(stream, numthreads=1)
    return Picture(samples, (2 << stream[_COMPONENT_COUNT.stop]) - 1)
