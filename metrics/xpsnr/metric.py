"""XPSNR of Y, Cb and Cr, all with the luma's weights. RGB is scored as limited-range BT.709 4:4:4."""

import math
from collections.abc import Callable

import numpy as np

from metrics.core.base import Metric, decibels
from metrics.core.color import require_color, stored_plane
from metrics.core.picture import Picture, Samples
from metrics.core.sharing import shared
from metrics.core.versions.declared import Version
from metrics.core.yuv.picture import YuvPicture
from metrics.core.yuv.studio import studio_planes
from metrics.psnr.metric import plane_psnr
from metrics.wpsnr.metric import weighted_error
from metrics.xpsnr.weights import block_side, block_weights, gain


class Xpsnr(Metric):
    declared = Version(1)
    unit = "dB"
    color = on_planes = asks_for_color = True
    cost = 8e-3

    def __init__(self, name: str, plane: int) -> None:
        self.name, self._plane = name, plane

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        if self._plane:
            require_color(reference)
        score = self.prepare_planes(studio_planes(reference))

        def convert(samples: Samples) -> YuvPicture:
            return studio_planes(Picture(samples, reference.peak))

        converted = shared(studio_planes, lambda: convert)
        return lambda distorted: score(converted(distorted))

    def prepare_planes(self, reference: YuvPicture) -> Callable[[YuvPicture], float]:
        plane, pixels = stored_plane(reference, self._plane), reference.width * reference.height
        if not (side := block_side(pixels)):
            return lambda distorted: plane_psnr(plane, stored_plane(distorted, self._plane))
        weights = block_weights(reference.arrays[0], reference.pixel_format.bits)
        halved_across, halved_down = plane.width < reference.width, plane.height < reference.height
        # The kernel's blocks are square, so one of 4:2:2 is two of them.
        weights = weights.repeat(1 + (halved_across and not halved_down), 0)
        columns = np.empty(plane.width, np.uint64)

        def score(distorted: YuvPicture) -> float:
            bits = distorted.pixel_format.bits
            x, y = (stored_plane(one, self._plane).samples.ravel() for one in (reference.at_depth(bits), distorted))
            # Activities grow with the depth, so the weights of a shifted reference shrink.
            scale = gain(pixels, bits) / 2 ** (bits - reference.pixel_format.bits)
            error = math.floor(scale * weighted_error(x, y, weights, side >> halved_across, columns) + 0.5)
            return decibels(error / x.size, 2**bits - 1)

        return score


METRICS = tuple(Xpsnr(f"xpsnr_{name}", plane) for plane, name in enumerate("yuv"))
