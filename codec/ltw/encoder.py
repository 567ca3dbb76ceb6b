"""A picture, transformed once and then coded at any number of settings."""

import numpy as np

from codec.ltw.entropy.coder import EntropyCoder
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.rate.model import RateModel
from codec.ltw.stream import Frame, Stream
from codec.ltw.transform import pixels
from codec.ltw.transform.cdf97 import Transform
from codec.ltw.transform.layout import Integers, aligned_empty, layout_of
from metrics.core.picture import Picture


class Encoder:
    def __init__(self, picture: Picture) -> None:
        self.frame = Frame(picture.height, picture.width, picture.channels, picture.peak)
        self.layout = layout_of(picture.height, picture.width)
        # One block, which malloc keeps for the next picture. Separate ones go back to the system, and paging them in
        # again takes longer than the transform.
        planes, self.coefficients = aligned_empty(2, picture.channels, self.layout.size)
        pixels.split(picture, planes)
        transform = Transform(self.layout)
        for plane, coefficients in zip(planes, self.coefficients, strict=True):
            transform.forward(plane, coefficients)
        # The planes are used up, and their memory is already paged in.
        self._indices: Integers = planes.view(np.int32)
        self._quantized_by: Quantizer | None = None
        self._coder = EntropyCoder(self.layout, picture.channels)
        self._rate_models: dict[str, RateModel] = {}

    def indices(self, quantizer: Quantizer) -> Integers:
        """The quantized coefficients, valid until another quantizer is asked for."""
        if quantizer != self._quantized_by:
            self._quantized_by = None
            for coefficients, indices in zip(self.coefficients, self._indices, strict=True):
                quantizer.quantize(self.layout, coefficients, indices)
            self._quantized_by = quantizer
        return self._indices

    def code(self, quantizer: Quantizer, sign_coding: bool, two_contexts: bool = False) -> Stream:
        payload = self._coder.encode(self.indices(quantizer), sign_coding=sign_coding, two_contexts=two_contexts)
        return Stream(self.frame, quantizer, sign_coding, payload, two_contexts=two_contexts)

    def rate_model(self, csf: str) -> RateModel:
        if csf not in self._rate_models:
            self._rate_models[csf] = RateModel(self.layout, self.coefficients, csf)
        return self._rate_models[csf]
