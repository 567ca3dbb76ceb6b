"""The codec `ltw`."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from codec.base import Codec, CodecError, Failure, Params, Point
from codec.ltw import decoder, parameters
from codec.ltw.auto import resolve, sweep_resolved
from codec.ltw.backend import open_backend
from codec.ltw.encoder import Encoder
from codec.ltw.parameters import RATE_PARAMETERS, LtwParameters, Settings
from codec.ltw.rate_control import LADDER_BPP, streams
from codec.ltw.sweep import sweep
from metrics.base import Metric
from metrics.picture import Picture

_SECONDS_PER_MEGAPIXEL = 0.025


class Ltw(Codec):
    """A 9/7 wavelet codec with CSF weights, a variable dead zone and arithmetic-coded lower trees."""

    name = "ltw"
    parameters = LtwParameters
    rate_parameters = RATE_PARAMETERS
    ladder_points = len(LADDER_BPP)

    def check(self, params: Params) -> dict[str, Any]:
        return parameters.check(params, self.folder)

    def encode(self, picture: Picture, params: Params) -> bytes:
        checked, encoder = self.check(params), Encoder(picture)
        checked = resolve(checked, encoder)
        settings = Settings.of(checked)
        if settings.is_ladder:
            raise CodecError("ltw needs a rate to encode at. Give one of step, bpp and q.")
        return next(streams(encoder, settings)).stream.pack(checked["delta"])

    def decode(self, stream: bytes, params: Params | None = None) -> Picture:
        """The stream holds all that is needed, so `params` is not used."""
        return decoder.decode(stream)

    def cost(self, params: Params) -> float:
        return _SECONDS_PER_MEGAPIXEL * (1 if params.get("bpp") is None else 1.5)

    def shared_work(self, params: Params) -> Hashable:
        return Settings.of(params) if isinstance(params["xi"], float) else repr({**params, "delta": None})

    def sweep(
        self, picture: Picture, grid: Sequence[Params], metrics: Sequence[Metric], backend: str = "cpu"
    ) -> Iterator[Point | Failure]:
        checked = [self.check(params) for params in grid]
        return sweep_resolved(picture, checked, lambda plain: sweep(open_backend(backend, picture, metrics), plain))
