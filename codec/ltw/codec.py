"""The codec `ltw`."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

from codec.base import Codec, CodecError, Failure, Params, Point
from codec.ltw import decoder, parameters
from codec.ltw.auto.resolving import is_automatic, resolve, sweep_resolved
from codec.ltw.encoder import Encoder
from codec.ltw.parameters import RATE_PARAMETERS, LtwParameters, Settings
from codec.ltw.rate.control import LADDER_BPP, Coded, streams
from codec.ltw.spatial.encoders import open_encoder
from codec.ltw.spatial.scheme import PLAIN, Scheme
from codec.ltw.sweep.backend import open_backend
from codec.ltw.sweep.plan import sweep
from codec.ltw.sweep.schemes import sweep_schemes
from codec.usage import is_timed
from metrics.core.base import Metric
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version
from metrics.core.yuv.picture import YuvPicture

_SECONDS_PER_MEGAPIXEL = {"cdf97": 0.025, "adaptive": 0.12}


def code_once(picture: Picture, checked: Params) -> tuple[Coded, Params]:
    """The stream at one step or rate, and the parameters with this image's numbers in place of formulas."""
    plain = Encoder(picture) if is_automatic(checked) else None
    checked = resolve(checked, plain) if plain else checked
    settings = Settings.of(checked)
    if settings.is_ladder:
        raise CodecError("ltw needs a rate to encode at. Give one of step, bpp and q.")
    coder = plain if plain and settings.is_plain else open_encoder(picture, settings.scheme)
    return next(streams(coder, settings)), checked


class Ltw(Codec):
    """A 9/7 wavelet codec with CSF weights, a variable dead zone and arithmetic-coded lower trees."""

    declared = Version(1, first="1c6a711ace7d0058", also=("metrics.core.picture",))
    name = "ltw"
    streams_worth_keeping = False
    stream_extension = ".ltw"
    parameters = LtwParameters
    rate_parameters = RATE_PARAMETERS
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {
        "step": (0.25, 8192.0),
        "bpp": (0.005, 16.0),
        "q": (0.05, 1e3),
    }
    cheap_parameters = ("delta",)
    ladder_points = len(LADDER_BPP)

    def check(self, params: Params) -> dict[str, Any]:
        return parameters.check(params, self.folder)

    def encode(self, picture: Picture, params: Params) -> bytes:
        coded, resolved = code_once(picture, self.check(params))
        return coded.stream.pack(resolved["delta"])

    def decode(self, stream: bytes, params: Params | None = None) -> Picture:
        """The stream holds all that is needed, so `params` is not used."""
        return decoder.decode(stream)

    def cost(self, params: Params) -> float:
        return _SECONDS_PER_MEGAPIXEL[params.get("transform", "cdf97")] * (1 if params.get("bpp") is None else 1.5)

    def shared_work(self, params: Params) -> Hashable:
        if (scheme := Scheme.of(params)) != PLAIN:
            return scheme, params["xi"], params["csf"]  # A curve, whose points share the weights and the step map.
        return Settings.of(params) if isinstance(params["xi"], float) else repr({**params, "delta": None})

    def sweep(
        self, picture: Picture, grid: Sequence[Params], metrics: Sequence[Metric], backend: str = "cpu"
    ) -> Iterator[Point | Failure]:
        def sweep_plain(plain: Sequence[Params]) -> Iterator[Point | Failure]:
            return sweep(open_backend(backend, picture, metrics), plain, timed=is_timed())

        checked = [self.check(params) for params in grid]
        if backend == "cuda" and not isinstance(picture, YuvPicture):
            from codec.ltw.cuda.sweep import sweep_on_device

            return sweep_resolved(picture, checked, lambda known: sweep_on_device(picture, known, metrics))
        return sweep_resolved(picture, checked, lambda known: sweep_schemes(picture, known, metrics, sweep_plain))
