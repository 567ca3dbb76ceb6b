"""A codec that runs in the user's own environment."""

from pathlib import Path
from typing import Any

import numpy as np

from codec.base import Codec, CodecError, Estimate, Params
from codec.command.codec import TIMEOUT_SECONDS
from codec.layout import Stream
from codec.python.handling import Decoder, UsersHandling, checked_bits
from codec.python.outside import Outside
from codec.python.process import Answer
from codec.usage import report_program
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version


def _call(outside: Outside, method: str, array: Any, params: Params, **values: Any) -> Answer:
    own = {key: value for key, value in params.items() if key != "timeout_seconds"}
    timeout_seconds = params.get("timeout_seconds", TIMEOUT_SECONDS)
    return outside.call(method, array, params=own, timeout_seconds=timeout_seconds, **values)


def as_picture(who: str, samples: Any, peak: int) -> Picture:
    """Floating-point samples pass only if they are whole: those from 0 to 1 would be scored as a black picture."""
    samples = samples[..., 0] if samples.ndim == 3 and samples.shape[2] == 1 else samples
    if samples.dtype.kind == "f" and np.isfinite(samples).all() and (np.rint(samples) == samples).all():
        samples = samples.astype(np.int64)
    try:
        return Picture(samples, peak)
    except InputError as error:
        raise CodecError(f"{who} must return samples from 0 to {peak}, shaped as it was given them: {error}") from None


def _decode(outside: Outside, stream: bytes, params: Params, peak: int) -> tuple[Picture, Answer]:
    answer = _call(outside, "decode", np.frombuffer(stream, np.uint8), params)
    return as_picture(f"{outside.name}.decode", answer.array, peak), answer


class _Handling(UsersHandling):
    has_model = True

    def __init__(self, outside: Outside, folder: Path) -> None:
        super().__init__(folder)
        self._outside = outside
        self.estimates_only = not {"encode", "decode"} <= set(outside.methods)

    def is_current(self) -> bool:
        return self._outside.is_current()

    def start(self, codec: Codec, params: Params) -> int:
        self._outside.device = self.device
        self._outside.start(params.get("timeout_seconds", TIMEOUT_SECONDS))
        return self._outside.starts

    def estimated_bits(self, codec: Codec, picture: Picture, params: Params) -> float | None:
        if "estimate" not in self._outside.methods:
            return None
        return checked_bits(
            codec.name, _call(self._outside, "estimate", picture.samples, params, peak=picture.peak).value
        )

    def new_witness(self) -> Decoder:
        other = self._outside.another()
        return lambda stream, params, original: _decode(other, stream, params, original.peak)[0]


class OutsideCodec(Codec):
    """Its times are taken in the other process, and leave out the passing of pictures."""

    declared = Version(1)
    timed_by_programs = True

    def __init__(self, reference: str, python: str, folder: Path) -> None:
        self._outside = outside = Outside(reference, python, folder)
        if "estimate" not in outside.methods and not {"encode", "decode"} <= set(outside.methods):
            raise InputError(f"{reference} is not a codec. It must define encode and decode, or estimate.")
        self.name, self.folder = outside.name, folder
        self._evalpipe_handling = _Handling(outside, folder)

    def check(self, params: Params) -> dict[str, Any]:
        timeout = params.get("timeout_seconds", TIMEOUT_SECONDS)
        if type(timeout) not in (int, float) or timeout <= 0:
            raise InputError(f"timeout_seconds: should be a number above 0, not {timeout!r}.")
        return dict(params)

    def version(self, params: Params) -> str:
        return f"{self._outside.version}, {super().version(params)}"

    def encode(self, picture: Picture, params: Params) -> bytes:
        if self._evalpipe_handling.estimates_only:
            answer = _call(self._outside, "estimate", picture.samples, params, peak=picture.peak)
            decoded = as_picture(f"{self.name}.estimate", answer.array, picture.peak)
            return Estimate.of(checked_bits(self.name, answer.value), decoded)
        answer = _call(self._outside, "encode", picture.samples, params, peak=picture.peak)
        report_program(answer.usage)
        return Stream.of(answer.array.tobytes(), picture)

    def decode(self, stream: bytes, params: Params) -> Picture:
        if not isinstance(stream, Stream):
            raise CodecError("this decoder's samples have no peak, so it needs the stream as `encode` returned it.")
        picture, answer = _decode(self._outside, stream, params, stream.layout.peak)
        report_program(answer.usage)
        return picture
