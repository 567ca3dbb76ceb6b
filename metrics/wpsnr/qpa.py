"""Visual block weights and QP adaptation.

Helmrich, Bosse, Siekmann, Schwarz, Marpe and Wiegand 2019: Perceptually Optimized Bit-Allocation and Associated
Distortion Measure for Block-Based Image or Video Coding. Blocks start at the top left and are cut at the edges.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metrics.core.errors import InputError
from metrics.core.picture import Picture

BlockMap = NDArray[np.float64]
"""One value for each block, as (row, column)."""

BETA = 0.5
_CHROMA_ALPHA = 4
_MAX_CHROMA_OFFSET = 4


def size_ratio(pixels: int) -> float:
    """How many times as wide a UHD picture is (Eq. 18)."""
    return math.sqrt(3840 * 2160 / pixels)


def nominal_block(pixels: int) -> int:
    """The side that is 64 at HD and 128 at UHD, in steps of 4. It is 0 below 2025 pixels."""
    return 4 * math.floor(32 / size_ratio(pixels) + 0.5)


def default_block(plane: Picture) -> int:
    """The side of WPSNR's blocks."""
    return max(nominal_block(plane.width * plane.height), 4)


def least_activity(plane: Picture) -> float:
    """a_min of Eq. 17."""
    return (plane.peak + 1) / 64


def _binomial(values: NDArray[np.int32]) -> NDArray[np.int32]:
    """[1 2 1] along the first axis, with zeros outside."""
    total = 2 * values
    total[1:] += values[:-1]
    total[:-1] += values[1:]
    return total


def high_pass(plane: Picture) -> NDArray[np.int32]:
    """4 |h| of Eq. 16. A neighbour outside the picture equals the centre sample, and so drops out."""
    samples = plane.luma().samples.astype(np.int32)
    inside = np.outer(*(_binomial(np.ones(side, np.int32)) for side in samples.shape))
    magnitudes: NDArray[np.int32] = np.abs(inside * samples - _binomial(_binomial(samples).T).T)
    return magnitudes


def block_sums(values: NDArray[np.int32], block: int) -> BlockMap:
    """The sum of each block."""
    rows = np.stack([values[top : top + block].sum(axis=0, dtype=np.int64) for top in range(0, len(values), block)])
    return np.add.reduceat(rows, range(0, values.shape[1], block), axis=1).astype(np.float64)


def block_activity(plane: Picture, block: int) -> BlockMap:
    """a_k of Eq. 17."""
    if block < 1:
        raise InputError(f"a block's side is at least 1, not {block}.")
    sides = (np.diff([*range(0, side, block), side]) for side in (plane.height, plane.width))
    mean = block_sums(high_pass(plane), block) / (4 * np.outer(*sides))
    activity: BlockMap = np.maximum(mean, least_activity(plane)) ** 2
    return activity


def block_weights(plane: Picture, block: int | None = None, beta: float = BETA) -> BlockMap:
    """w_k of Eq. 18, as WPSNR uses them: their mean is not 1. An RGB picture gives those of its luma."""
    picture_activity = (plane.peak + 1) * size_ratio(plane.width * plane.height)
    return (picture_activity / block_activity(plane, default_block(plane) if block is None else block)) ** beta


def lambda_factors(weights: BlockMap) -> BlockMap:
    """What each block multiplies the picture's Lagrange multiplier by (Eq. 11). The step goes with its square root.

    The weights are first scaled to a geometric mean of 1 over the blocks, so that a QP keeps about its usual rate.
    """
    factors: BlockMap = np.exp(np.log(weights).mean()) / weights
    return factors


def qp_offsets(weights: BlockMap) -> NDArray[np.int64]:
    """QP_k - QP' of Eq. 15, with the weights scaled as in `lambda_factors`: before rounding, their mean is 0.

    >>> qp_offsets(np.array([[1.0, 2.0, 4.0]])).tolist()
    [[3, 0, -3]]
    """
    offsets: NDArray[np.int64] = -np.floor(0.5 - 3 * np.log2(lambda_factors(weights))).astype(np.int64)
    return offsets


def chroma_offset(luma: Picture, chroma: Picture) -> int:
    """What a chroma plane adds to the luma's QP, from 0 to 4 (Eq. 19). The plane may be subsampled."""
    of_luma, of_chroma = (block_activity(plane, max(plane.samples.shape)).item() for plane in (luma, chroma))
    offset = math.floor(3 * BETA * math.log2(_CHROMA_ALPHA * of_chroma / of_luma) + 0.5)
    return min(max(offset, 0), _MAX_CHROMA_OFFSET)
