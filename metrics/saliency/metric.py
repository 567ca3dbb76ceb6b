"""The contrast saliency map, and the distortions D2 and D3 that it weights.

Equations are those of Cagnazzo and Pesquet-Popescu, "Perceptual impact of transform coefficients quantization for
adaptive lifting schemes". Samples are scaled to a peak of 255, and sums are divided by the number of pixels.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from metrics.core.base import Metric
from metrics.core.errors import InputError
from metrics.core.lifting.transform import EDGE_THRESHOLD, Plane, Predictors, analyse, level_means, subband_weights
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version


@dataclass(frozen=True, slots=True)
class Masking:
    """The constants of Eq. 4. The paper gives none, so the defaults are ours."""

    threshold: float = 0.01
    """C_T, the least visible contrast. It scales the whole map, and so changes no allocation."""
    contrast: float = 0.01
    """C_M, the contrast at which masking sets in."""
    exponent: float = 0.7
    """ε."""
    floor: float = 16.0
    """The least luminance, of 255. Without it black would have an infinite contrast and weight."""

    def __post_init__(self) -> None:
        if not (all(map(math.isfinite, astuple(self))) and min(self.threshold, self.contrast, self.floor) > 0):
            raise InputError(f"the masking constants are finite, and all but the exponent above 0, unlike {self}.")


DEFAULT_MASKING = Masking()


def masking_map(picture: Picture, masking: Masking = DEFAULT_MASKING) -> Plane:
    """α of Eq. 4 for each pixel of the luma, from one undecimated Haar level. The saliency μ is 1 / α."""
    plane = np.pad(picture.luma().samples, ((0, 1), (0, 1)), "edge") * (255 / picture.peak / 4)
    sums, differences = plane[:, 1:] + plane[:, :-1], plane[:, 1:] - plane[:, :-1]
    low = np.maximum(sums[1:] + sums[:-1], masking.floor)
    # HL² + HH² is twice the sum of the two rows' squared differences.
    np.square(differences, out=differences)
    energy = np.square(sums[1:] - sums[:-1]) + 2 * (differences[1:] + differences[:-1])
    contrast = np.sqrt(2 * energy) / low
    return np.asarray(masking.threshold * np.maximum(contrast / masking.contrast, 1) ** masking.exponent * low)


class SaliencyError(Metric):
    """D2 of Eq. 3: the mean of μ |error|^power."""

    declared = Version(1, first="9296eb43be201540")
    higher_is_better = False
    cost = 3e-3

    def __init__(self, name: str = "d2", masking: Masking = DEFAULT_MASKING, power: float = 2.0) -> None:
        self.name, self.masking, self.power = name, masking, power

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        saliency = (255 / reference.peak) ** self.power / masking_map(reference, self.masking)

        def score(distorted: Samples) -> float:
            error = np.abs(np.subtract(reference.samples, distorted, dtype=np.float64))
            error **= self.power
            return float(np.einsum("ij,ij", saliency, error)) / error.size

        return score

    def version(self) -> str:
        own = (self.masking, self.power)
        return super().version() + ("" if own == (DEFAULT_MASKING, 2) else f" {own}")


class SubbandSaliencyError(Metric):
    """D3 of Eqs. 6 and 7. Both pictures are transformed with the reference's choices of predictor."""

    declared = Version(1, first="9296eb43be201540")
    higher_is_better = False
    cost = 20e-3

    def __init__(
        self, name: str = "d3", masking: Masking = DEFAULT_MASKING, edge_threshold: int = EDGE_THRESHOLD
    ) -> None:
        self.name, self.masking, self.edge_threshold = name, masking, edge_threshold

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        predictors = Predictors(reference.peak, self.edge_threshold)
        bands = analyse(reference.samples.astype(np.float64), predictors)
        alpha = masking_map(reference, self.masking)
        means = level_means(alpha)  # Eq. 5
        scale = (255 / reference.peak) ** 2 / alpha.size
        factors = []
        for number, (band, weight) in enumerate(zip(bands, subband_weights(bands, predictors), strict=True)):
            level = len(bands) // 3 - max(number - 1, 0) // 3
            factors.append(scale * weight / means[level][: band.shape[0], : band.shape[1]])

        def score(distorted: Samples) -> float:
            errors = analyse(np.subtract(reference.samples, distorted, dtype=np.float64), predictors)
            return math.fsum(np.einsum("ij,ij,ij", f, e, e) for f, e in zip(factors, errors, strict=True))

        return score

    def version(self) -> str:
        own = (self.masking, self.edge_threshold)
        return super().version() + ("" if own == (DEFAULT_MASKING, EDGE_THRESHOLD) else f" {own}")


METRICS = (SaliencyError(), SubbandSaliencyError())
