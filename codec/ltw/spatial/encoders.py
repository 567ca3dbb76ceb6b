"""The coders of schemes other than the plain one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from codec.ltw.encoder import Encoder
from codec.ltw.entropy.coder import EntropyCoder
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.rate.model import RateModel
from codec.ltw.spatial.allocation import step_map
from codec.ltw.spatial.closed_loop import ClosedLoop
from codec.ltw.spatial.code_blocks import quantize_band
from codec.ltw.spatial.scheme import PLAIN, Scheme
from codec.ltw.stream import Frame, Stream
from codec.ltw.transform import pixels
from codec.ltw.transform.cdf97 import Transform
from codec.ltw.transform.layout import Floats, Integers, Layout, aligned_empty, layout_of
from metrics.core.lifting.transform import Plane, Predictors, Pyramid, analyse, subband_weights, synthesis_weights
from metrics.core.picture import Picture


def _flat(bands: Sequence[Plane]) -> Floats:
    return np.concatenate([band.ravel() for band in bands], dtype=np.float32)


def _linear_weights(layout: Layout) -> list[float]:
    transform, plane = Transform(layout), aligned_empty(layout.size)

    def inverse(bands: list[Plane]) -> Plane:
        transform.inverse(_flat(bands), plane)
        return plane.astype(np.float64)

    return synthesis_weights([(band.height, band.width) for band in layout.bands], inverse)


class MappedEncoder(Encoder):
    """The 9/7 transform under a step map. Its `coefficients` are divided by the map's factors."""

    def __init__(self, picture: Picture, scheme: Scheme) -> None:
        super().__init__(picture)
        steps = step_map(picture, self.layout, scheme, lambda _: _linear_weights(self.layout))
        self.coefficients /= steps.factors(self.layout)
        self._map, self._by_variance = steps.pack(), scheme.allocation is not None

    def indices(self, quantizer: Quantizer) -> Integers:
        if not self._by_variance:
            return super().indices(quantizer)
        for coefficients, indices in zip(self.coefficients, self._indices, strict=True):
            for band, step in zip(self.layout.bands, quantizer.band_steps(self.layout), strict=True):
                quantize_band(quantizer, band, step, band.of(coefficients), indices)
        return self._indices

    def code(self, quantizer: Quantizer, sign_coding: bool, two_contexts: bool = False) -> Stream:
        return replace(super().code(quantizer, sign_coding, two_contexts), step_map=self._map)


class AdaptiveEncoder:
    """The adaptive transform. Only its updates are shared: each coding predicts again, in a closed loop."""

    def __init__(self, picture: Picture, scheme: Scheme) -> None:
        assert scheme.edge_threshold is not None
        assert scheme.delta is not None
        self.frame = Frame(picture.height, picture.width, picture.channels, picture.peak)
        self._layout = layout_of(picture.height, picture.width)
        self._edge_threshold, self._delta = scheme.edge_threshold, scheme.delta
        flat = aligned_empty(picture.channels, self._layout.size)
        pixels.split(picture, flat)
        planes = flat.reshape(-1, picture.height, picture.width).astype(np.float64)
        self._luma, self._pyramids = planes[0], [Pyramid(plane) for plane in planes]
        # The original's own choices and bands give the weights and the rate forecast, which must hold for all steps.
        predictors = [self._predictors() for _ in planes]
        bands = [analyse(plane, own) for plane, own in zip(planes, predictors, strict=True)]
        self._weights = cache(lambda channel: subband_weights(bands[channel], predictors[channel]))
        steps = step_map(picture, self._layout, scheme, self._weights)
        self._map, self._factors = steps.pack(), steps.factors(self._layout)
        self._coefficients = np.stack([_flat(own) for own in bands]) / self._factors
        self._indices: Integers = flat.view(np.int32)
        self._coder = EntropyCoder(self._layout, picture.channels)

    def code(self, quantizer: Quantizer, sign_coding: bool, two_contexts: bool = False) -> Stream:
        for channel in range(self.frame.channels):
            self._run(channel, quantizer, self._predictors())
        payload = self._coder.encode(self._indices, sign_coding=sign_coding, two_contexts=two_contexts)
        return Stream(self.frame, quantizer, sign_coding, payload, two_contexts, self._map, self._edge_threshold)

    def rate_model(self, csf: str) -> RateModel:
        return RateModel(self._layout, self._coefficients, csf)

    def estimates(self, quantizer: Quantizer) -> dict[str, float]:
        """The luma's mean squared error as the subbands tell it: by Eq. 1 of the paper, and with no weights.

        The errors are between the decoder's bands and the original's under the decoder's choices.
        """
        predictors = self._predictors()
        decoded = self._run(0, quantizer, predictors)
        errors = np.array([np.square(band).sum() for band in analyse(self._luma - decoded, predictors)]) / decoded.size
        return {"weighted_subband_mse": float((errors * self._weights(0)).sum()), "subband_mse": float(errors.sum())}

    def _predictors(self) -> Predictors:
        return Predictors(self.frame.peak, self._edge_threshold)

    def _run(self, channel: int, quantizer: Quantizer, predictors: Predictors) -> Plane:
        loop = ClosedLoop(self._layout, quantizer, self._delta, self._factors[channel], self._indices[channel])
        return loop.encode(self._pyramids[channel], predictors)


def open_encoder(picture: Picture, scheme: Scheme) -> Encoder | AdaptiveEncoder:
    if scheme == PLAIN:
        return Encoder(picture)
    return MappedEncoder(picture, scheme) if scheme.edge_threshold is None else AdaptiveEncoder(picture, scheme)
