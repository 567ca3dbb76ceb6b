"""A cheap forecast of a stream's size at any step, from the distribution of the coefficients."""

import math

import numpy as np
from numpy.typing import NDArray

from codec.ltw.quantizer.csf import band_weights
from codec.ltw.quantizer.dead_zone import INDEX_LIMIT
from codec.ltw.transform.layout import Floats, Layout

Curve = NDArray[np.float64]

# At this step the decoder's rounding all but surely hides every error, so a finer one buys nothing.
_LOSSLESS_STEP = 1 / 32
_STEPS_PER_OCTAVE = 3
_SAMPLES_PER_BAND = 3072
_HEADER_BYTES = 30
# Makes the forecast about right on the bundled photographs. It only saves codings: real sizes correct it.
_CONTEXT_GAIN = 0.7


class RateModel:
    """The entropy of each level's bit counts, plus signs and raw bits, on a sample of the weighted coefficients."""

    def __init__(self, layout: Layout, coefficients: Floats, csf: str) -> None:
        low, *details = layout.bands
        weights = band_weights(layout, csf)[1:]
        samples: dict[int, list[Floats]] = {}
        counts: dict[int, int] = {}
        largest = 0.0
        for band, weight in zip(details, weights.tolist(), strict=True):
            values = coefficients[:, band.span]
            if values.size:
                height, width = layout.low_shapes[band.level]
                stride = max(1, height * width // _SAMPLES_PER_BAND)
                # A stride that shares a factor with the width would visit only a few columns.
                while math.gcd(stride, band.width) > 1:
                    stride += 1
                samples.setdefault(band.level, []).append(np.abs(values[:, ::stride]).ravel() * np.float32(weight))
                counts[band.level] = counts.get(band.level, 0) + values.size
                largest = max(largest, float(max(values.max(), -values.min())) * weight)
        self._levels = [(np.sort(np.concatenate(samples[level])), counts[level]) for level in samples]
        self._fixed_bytes = _HEADER_BYTES + 1.5 * coefficients[:, low.span].size

        self.finest_step = max(_LOSSLESS_STEP, 2 * largest / INDEX_LIMIT)
        self.coarsest_step = max(1.0, 2.01 * largest)
        """Up to ξ = 0.5 this step leaves only LL. Past it, a larger step would dwarf every coefficient."""

    def forecast(self, xi: float) -> tuple[Curve, Curve]:
        """Steps from the finest to the coarsest, and the size in bytes expected of each."""
        octaves = math.log2(self.coarsest_step / self.finest_step)
        steps = np.geomspace(self.finest_step, self.coarsest_step, math.ceil(octaves * _STEPS_PER_OCTAVE) + 1)
        # The magnitudes at which an index gains a bit. At ξ = 1 the first is just above 0, which stays 0.
        thresholds = np.maximum(np.outer(2.0 ** np.arange(math.ceil(octaves)) - xi, steps), 1e-30).astype(np.float32)
        bits = np.zeros(len(steps))
        for magnitudes, count in self._levels:
            above = 1 - np.searchsorted(magnitudes, thresholds) / len(magnitudes)
            shares = -np.diff(above, axis=0, prepend=1, append=0)
            entropy = -(shares * np.log2(np.maximum(shares, 1e-30))).sum(axis=0)
            bits += count * (_CONTEXT_GAIN * entropy + above.sum(axis=0))
        return steps, self._fixed_bytes + bits / 8
