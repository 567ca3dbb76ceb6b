"""Coding at a lower resolution, and scoring at the full one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import PIL
from PIL import Image

from metrics.core.picture import Picture, Samples
from metrics.core.scorer import Scorer, Scores
from metrics.core.yuv.picture import YuvPicture

Filter = Literal["lanczos", "bicubic", "bilinear"]
FILTER_NAMES = {"lanczos": "Lanczos-3", "bicubic": "bicubic (Catmull-Rom)", "bilinear": "bilinear"}


def _resized(samples: Samples, peak: int, shape: tuple[int, ...], kind: Filter) -> Samples:
    """Of the coded values, not of light, as browsers and video players do it."""
    size, resample = (shape[1], shape[0]), Image.Resampling[kind.upper()]
    if peak == 255:
        return np.array(Image.fromarray(samples).resize(size, resample))
    planes = [
        Image.fromarray(plane.astype(np.float32)).resize(size, resample)
        for plane in np.moveaxis(np.atleast_3d(samples), 2, 0)
    ]
    resized: Samples = np.rint(np.dstack(list(map(np.asarray, planes)))).clip(0, peak).astype(samples.dtype)
    return resized[..., 0] if samples.ndim == 2 else resized


@dataclass(frozen=True)
class Scaling:
    factor: float = 1.0
    filter: Filter = "lanczos"

    @property
    def version(self) -> str:
        """What it adds to a codec's."""
        return f", at {self.factor:g} by {self.filter} of Pillow {PIL.__version__}" * (self.factor != 1)

    def _to_size(self, picture: Picture, width: int, height: int) -> Picture:
        if not isinstance(picture, YuvPicture):
            return Picture(_resized(picture.samples, picture.peak, (height, width), self.filter), picture.peak)
        own = picture.pixel_format
        pairs = zip(picture.arrays, own.shapes(width, height), strict=True)
        return YuvPicture([_resized(array, own.peak, shape, self.filter) for array, shape in pairs], own)

    def shrink(self, picture: Picture) -> Picture:
        """Planes get even sides, which video encoders insist on."""
        if self.factor == 1:
            return picture
        unit = 2 if isinstance(picture, YuvPicture) else 1
        width, height = (
            min(max(int(side * self.factor / unit + 0.5), 1) * unit, side) for side in (picture.width, picture.height)
        )
        if isinstance(picture, YuvPicture) and picture.original:
            return YuvPicture.from_picture(self._to_size(picture.original, width, height), picture.pixel_format)
        return self._to_size(picture, width, height)

    def enlarge(self, decoded: Picture, original: Picture) -> Picture:
        return decoded if self.factor == 1 else self._to_size(decoded, original.width, original.height)

    def around(self, scorer: Scorer) -> Scorer:
        """A scorer whose `reference` is what the codec is given, but whose scores are against the whole original."""
        return scorer if self.factor == 1 else _EnlargingScorer(scorer, self)


class _EnlargingScorer(Scorer):
    def __init__(self, full: Scorer, scaling: Scaling) -> None:
        self._full, self._scaling = full, scaling
        self.reference, self.metrics = scaling.shrink(full.reference), full.metrics

    def score(self, distorted: Samples) -> Scores:
        return self.score_picture(Picture(distorted, self.reference.peak))

    def score_picture(self, distorted: Picture) -> Scores:
        return self._full.score_picture(self._scaling.enlarge(distorted, self._full.reference))
