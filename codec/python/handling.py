"""The care that a user's codec gets: it is warmed up before it is timed, and its streams must decode alone."""

import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from codec.base import Codec, CodecError, Encoding, Estimate, Handling, NotAloneError, Params, like_original
from codec.python.named_files import named_files
from codec.usage import Usage
from metrics.core.errors import InputError
from metrics.core.picture import Picture

Decoder = Callable[[bytes, Params, Picture], Picture]

# A decoder on a GPU, or a generative one, may differ from one process to the next. It does not lose a decibel by that.
_MOST_ERROR_RATIO = 1.25
_WITNESS_IDLE_SECONDS = 20
_NOT_ALONE = (
    "the stream of {name} does not decode alone: in another process than the encoder's, {what}\n"
    "The decoder uses something that the encoder left in memory, so the rate would be too low. Put that in the stream."
)


def params_text(params: Params) -> str:
    return json.dumps(params, sort_keys=True, default=str)


def checked_bits(name: str, bits: float) -> float:
    if not 0 < bits < math.inf:
        raise CodecError(f"{name}.estimate returned {bits} bits. It must return those of the whole picture, above 0.")
    return bits


def _squared_error(picture: Picture, original: Picture) -> float:
    return float(
        np.mean(np.square(picture.samples / np.float32(picture.peak) - original.samples / np.float32(original.peak)))
    )


class UsersHandling(Handling, ABC):
    """One for each codec object. Its subclasses know where the codec runs."""

    device = "cpu"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._curves: Mapping[str, str] = {}
        self._proven: set[Hashable] = set()
        self._witness: Decoder | None = None
        self._witness_used = 0.0
        self._has_encoded = False
        self._warm: set[str] = set()
        self._loaded: tuple[int, list[Path]] | None = None
        self._parameters_matter = True

    @abstractmethod
    def is_current(self) -> bool:
        """Whether its sources are still those that were loaded."""

    @abstractmethod
    def start(self, codec: Codec, params: Params) -> int:
        """Have it set up, and say how often that has been done."""

    @abstractmethod
    def estimated_bits(self, codec: Codec, picture: Picture, params: Params) -> float | None:
        """For a codec that has both a stream and an estimate."""

    @abstractmethod
    def new_witness(self) -> Decoder:
        """Its decoder, in a process that ends with the returned object."""

    def begin_task(self, device: str, curves: Mapping[str, str]) -> None:
        """`curves` names the curve of each parameter set, by its `params_text`. A point of each is decoded apart."""
        self.device, self._curves = device, curves
        if time.monotonic() - self._witness_used > _WITNESS_IDLE_SECONDS:
            self._witness = None  # It may hold a model on the GPU.

    def encode(self, codec: Codec, picture: Picture, params: Params) -> Encoding:
        loaded, text = (self.start(codec, params), named_files(params, self._folder)), params_text(params)
        self._has_encoded, cold = True, None
        is_loaded = loaded == self._loaded
        if (
            self.has_model
            and not self.estimates_only
            and (not is_loaded or (self._parameters_matter and text not in self._warm))
        ):
            self._loaded, cold = None, super().encode(codec, picture, params)
            if not is_loaded:
                try:
                    super().decode(codec, cold.stream, params, picture)
                except InputError:
                    return cold  # The timed decoding says so, and the encoding is kept.
            self._loaded = loaded
            self._warm.add(text)
        encoding = super().encode(codec, picture, params)
        if cold and is_loaded:  # Encoding everything twice is worth it only while the first time is the slower.
            self._parameters_matter = cold.usage.seconds > 1.25 * encoding.usage.seconds + 0.005
        if isinstance(encoding.stream, Estimate):
            return replace(encoding, estimated_bits=encoding.stream.bits)
        return replace(encoding, estimated_bits=self.estimated_bits(codec, picture, params))

    def decode(self, codec: Codec, stream: bytes, params: Params, original: Picture) -> tuple[Picture, Usage]:
        self.start(codec, params)
        decoded, usage = super().decode(codec, stream, params, original)
        text = params_text(params)
        trial = self._curves.get(text, text), original.channels
        if self.estimates_only or not self._has_encoded or trial in self._proven:
            return decoded, usage
        self._witness = self._witness or self.new_witness()
        try:
            alone = like_original(codec, self._witness(stream, params, original), original)
        except InputError as error:
            if "out of memory" in str(error):
                raise CodecError(
                    f"{codec.name} has no room for a second process, which checks its decoder: {error}"
                ) from None
            raise NotAloneError(_NOT_ALONE.format(name=codec.name, what=error)) from None
        finally:
            self._witness_used = time.monotonic()
        if alone.peak == decoded.peak and np.array_equal(alone.samples, decoded.samples):
            self._proven.add(trial)
        elif (there := _squared_error(alone, original)) > _MOST_ERROR_RATIO * (
            here := _squared_error(decoded, original)
        ):
            psnr = [-10 * math.log10(error) if error else math.inf for error in (there, here)]
            what = "its picture has a PSNR of {:.1f} dB, and not {:.1f}.".format(*psnr)
            raise NotAloneError(_NOT_ALONE.format(name=codec.name, what=what))
        return alone, usage
