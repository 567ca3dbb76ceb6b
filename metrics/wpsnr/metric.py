"""Weighted PSNR (Helmrich et al. 2019, Eq. 4 and 5), as the paper defines it and as VTM 22.2 computes it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.base import Metric, decibels
from metrics.core.color import stored_plane, ycbcr_plane
from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import with_slack
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.core.yuv.picture import YuvPicture
from metrics.wpsnr import qpa

_VTM_MAX_BLOCK = 128


@kernel(inline=True)
def _square(x: int, y: int) -> np.uint32:
    difference = np.int32(np.int32(x) - np.int32(y))
    return np.uint32(difference * difference)


@kernel()
def weighted_error(x: Samples, y: Samples, weights: qpa.BlockMap, block: int, columns: NDArray[Any]) -> float:
    """Eq. 4 for two flat planes. `columns` is scratch: one integer for each column, wide enough for a block's sum."""
    width = columns.size
    total = 0.0
    for block_row in range(weights.shape[0]):
        for i in range(width):
            columns[i] = 0
        at, end = block_row * block * width, min((block_row + 1) * block * width, x.size)
        # Four rows at a time save three of four loads and stores of the sums. Unsigned indices need no wrap-around.
        while at + 4 * width <= end:
            for i in range(width):
                four = np.uint64(0)
                for row in range(4):
                    place = np.uint64(at + row * width + i)
                    four += _square(x[place], y[place])
                columns[i] += four
            at += 4 * width
        while at < end:
            for i in range(width):
                columns[i] += _square(x[np.uint64(at + i)], y[np.uint64(at + i)])
            at += width
        for block_column in range(weights.shape[1]):
            error = np.uint64(0)
            for i in range(block_column * block, min((block_column + 1) * block, width)):
                error += columns[np.uint64(i)]
            total += weights[block_row, block_column] * error
    return total


def _vtm_weights(plane: Picture, luma: Picture, beta: float) -> tuple[qpa.BlockMap, int]:
    """VTM leaves the outermost samples out of the activity, and scales a_pic so that the depth does not matter."""
    limit = _VTM_MAX_BLOCK if plane.height == luma.height else _VTM_MAX_BLOCK // 2
    block = min(qpa.nominal_block(plane.width * plane.height), limit)
    if not block:
        # VTM falls back on PSNR.
        return np.ones((1, 1)), max(plane.width, plane.height)
    inner = np.zeros(plane.samples.shape, np.int32)
    inner[1:-1, 1:-1] = 1
    counts = qpa.block_sums(inner, block)
    mean = qpa.block_sums(qpa.high_pass(plane) * inner, block) / (4 * np.maximum(counts, 1))
    activity = np.where(counts, np.maximum(mean, qpa.least_activity(plane)), 1 / 4) ** 2
    picture_activity = (plane.peak + 1) ** 2 / 1024 * qpa.size_ratio(luma.width * luma.height)
    return (picture_activity / activity) ** beta, block


def prepare_wpsnr(
    plane: Picture, *, beta: float = qpa.BETA, vtm: bool = False, luma: Picture | None = None
) -> Callable[[Samples], float]:
    """A function for the WPSNR against one grey plane, in dB. A `beta` of 0 gives PSNR.

    VTM takes a_pic from the size of the luma, so give `luma` with a subsampled chroma plane.
    """
    if vtm:
        weights, block = _vtm_weights(plane, luma or plane, beta)
    else:
        weights, block = qpa.block_weights(plane, beta=beta), qpa.default_block(plane)
    flat, flatten = plane.samples.ravel(), with_slack(plane.samples, 0)
    columns = np.zeros(plane.width, np.uint32 if flat.itemsize == 1 else np.uint64)
    return lambda y: decibels(weighted_error(flat, flatten(y), weights, block, columns) / flat.size, plane.peak)


class Wpsnr(Metric):
    """The WPSNR of Y, Cb or Cr, for a `plane` of 0, 1 or 2. Each plane is weighted by its own activity."""

    declared = Version(1, first="7026911b905a2088")
    unit = "dB"

    def __init__(self, name: str, plane: int, *, vtm: bool) -> None:
        self.name = name
        self.plane = plane
        self.vtm = vtm
        self.color = self.on_planes = plane > 0
        self.cost = 4e-3 if self.color else 0.2e-3

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        score = prepare_wpsnr(ycbcr_plane(reference, self.plane), vtm=self.vtm)
        if not self.color:
            return score
        return lambda distorted: score(ycbcr_plane(Picture(distorted, reference.peak), self.plane).samples)

    def prepare_planes(self, reference: YuvPicture) -> Callable[[YuvPicture], float] | None:
        if not self.color:
            return None
        score = prepare_wpsnr(stored_plane(reference, self.plane), vtm=self.vtm, luma=reference.planes[0])
        return lambda distorted: score(distorted.at_depth(reference.pixel_format.bits).arrays[self.plane])


METRICS = tuple(
    Wpsnr(stem + suffix, plane, vtm=stem == "wpsnr_vtm")
    for stem in ("wpsnr", "wpsnr_vtm")
    for suffix, plane in (("", 0), ("_y", 0), ("_cb", 1), ("_cr", 2))
)
