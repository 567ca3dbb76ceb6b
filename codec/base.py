"""What a codec is, and the general way to measure one: encode, decode, score."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from codec.usage import Usage, metered
from metrics.core.base import Metric
from metrics.core.errors import InputError
from metrics.core.misreadings import misreading
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer, Scores
from metrics.core.versions.declared import Version, declared_version
from metrics.core.yuv.picture import YuvPicture
from metrics.core.yuv.scorer import YuvScorer

Params = Mapping[str, Any]
"""One value for each of a codec's parameters, checked and with the defaults filled in. All are JSON values."""


class CodecError(InputError):
    """A codec could not code this image with these parameters, or gave back something wrong."""


class Parameters(BaseModel):
    """The base of each codec's parameter model. It refuses unknown keys, NaN and values of another type."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, strict=True)


class NotAloneError(CodecError):
    """A stream does not decode alone. Its length is no rate, so it is not worth keeping."""


class Estimate(bytes):
    """Stands in for the stream of a model that gives only an estimate of its bits, and the decoded picture."""

    bits: float
    picture: Picture

    @classmethod
    def of(cls, bits: float, picture: Picture) -> Self:
        estimate = cls()
        estimate.bits, estimate.picture = bits, picture
        return estimate


def bits_of(stream: bytes) -> float:
    return stream.bits if isinstance(stream, Estimate) else 8 * len(stream)


@dataclass(frozen=True, slots=True)
class Encoding:
    stream: bytes
    usage: Usage
    estimated_bits: float | None = None


class ScoringError(CodecError):
    """The decoder or a metric failed. The encoding is sound, for all that is known, and worth keeping."""

    def __init__(self, cause: str, encoding: Encoding) -> None:
        super().__init__(cause)
        self.encoding = encoding


@dataclass(frozen=True, slots=True)
class Point:
    """One R/D point of a sweep."""

    index: int
    """Which of the sweep's parameter sets it belongs to. A ladder gives several points for one set."""
    size_bytes: int
    scores: Scores
    chosen: Mapping[str, float] = field(default_factory=dict)
    """Parameters that the codec chose itself, such as a ladder's step, and figures that it reports."""
    encode_seconds: float | None = None
    decode_seconds: float | None = None
    pack: Callable[[], bytes] | None = field(default=None, compare=False)
    """Gives the stream. A sweep that shares work makes it only on demand."""
    encoding: Usage | None = None
    decoding: Usage | None = None
    decoded_crc: int | None = None
    decoded_fault: str | None = None
    """What seems wrong with the decoded picture, beyond its coding."""
    estimated_bits: float | None = None
    """A model's own estimate, beside its stream or in the place of one."""


@dataclass(frozen=True, slots=True)
class Failure:
    """A parameter set of a sweep that gave no points. The sweep goes on with the others."""

    index: int
    cause: str
    encoding: Encoding | None = None


class Handling:
    """How a codec's steps are run and timed. Users' codecs get more care than this."""

    estimates_only = False
    """Its `encode` gives an `Estimate`."""
    has_model = False
    """It is set up, and so may load a model when it first meets a parameter set."""

    def encode(self, codec: "Codec", picture: Picture, params: Params) -> Encoding:
        return Encoding(*metered(lambda: codec.encode(picture, params), programs_only=codec.timed_by_programs))

    def decode(self, codec: "Codec", stream: bytes, params: Params, original: Picture) -> tuple[Picture, Usage]:
        return metered(lambda: decode_checked(codec, stream, params, original), programs_only=codec.timed_by_programs)


class Codec(ABC):
    """An image codec. Only `encode` and `decode` are required."""

    declared = Version(1, first="89d77c4b2e3c3086")
    name: str
    parameters: ClassVar[type[Parameters] | None] = None
    """The model that checks parameters and fills in defaults. With None, any parameter is passed on as it is."""
    list_parameters: ClassVar[tuple[str, ...]] = ()
    """Parameters whose value is itself a list, and so is no axis of a grid."""
    rate_parameters: ClassVar[tuple[str, ...]] = ("quality", "q", "qp", "crf", "step", "bpp", "rate")
    """Parameters that move along an R/D curve. The first that a study sets is used."""
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {}
    """The rate parameter and its values, for a study that sets none."""
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """How far a search may move each rate parameter. Whole numbers say that it takes no others."""
    cheap_parameters: ClassVar[tuple[str, ...]] = ()
    """Those whose values share one coding in `sweep`."""
    ladder_points: ClassVar[int] = 0
    """If above 0: given no rate parameter, `sweep` chooses about this many points along the curve itself."""

    probed: ClassVar[bool] = False
    """True for outside programs: a few points are tried before the sweep, and the run stops if all of them fail."""
    timed_by_programs: ClassVar[bool] = False
    """True if its times are those of the programs that it runs, without the rest of `encode` and `decode`."""
    streams_worth_keeping: ClassVar[bool] = True
    """False if its sweeps are cheaper to repeat than to store. A label's `options.keep_streams` overrides it."""
    may_misread: ClassVar[bool] = True
    """False where the conventions of range, colour and place are our own, and its output need not be checked."""
    stream_extension: ClassVar[str] = ".bin"
    """That of exported streams, unless the parameter `stream_suffix` gives one."""

    folder: Path = Path()
    """What relative paths in parameters start from: the study file's folder. The registry sets it."""
    _evalpipe_handling = Handling()  # The name must be one that no user's subclass has.

    @abstractmethod
    def encode(self, picture: Picture, params: Params) -> bytes:
        """The whole stream, headers included."""

    @abstractmethod
    def decode(self, stream: bytes, params: Params) -> Picture:
        """The decoded picture, of the size, channels and peak of the one that was encoded."""

    def check(self, params: Params) -> dict[str, Any]:
        """Check one parameter set and fill in the defaults. Raises pydantic's `ValidationError` or `InputError`."""
        return dict(params) if self.parameters is None else self.parameters(**params).model_dump(mode="json")

    def version(self, params: Params) -> str:
        """Short, readable text that changes whenever the streams or decoded pixels might.

        Stored points are reused only while it stays. The planner asks once for each parameter set, so keep it quick.
        """
        return declared_version(type(self)).text

    def cost(self, params: Params) -> float:
        """Rough CPU seconds to encode and decode a megapixel once, which sizes tasks."""
        return 1.0

    def shared_work(self, params: Params) -> Hashable:
        """Parameter sets with the same value here share work, and stay in one task. None shares nothing."""
        return None

    def decoding_ahead(self, streams: Sequence[bytes]) -> AbstractContextManager[object]:
        """A block in which these are decoded, untimed. A codec whose program is slow to start may run it once."""
        return nullcontext()

    def sweep(
        self, picture: Picture, grid: Sequence[Params], metrics: Sequence[Metric], backend: str = "cpu"
    ) -> Iterator[Point | Failure]:
        """Measure every parameter set on one picture. An override may take shortcuts, but not change answers.

        `backend` is "cpu" or "cuda". A `Failure` voids any points of its parameter set; an exception voids all.
        """
        return point_by_point(self, open_scorer(backend, picture, metrics), grid)

    def measure(self, scorer: Scorer, params: Params, index: int) -> Point:
        """Encode, decode and score the scorer's reference."""
        encoding = encode_metered(self, scorer.reference, params)
        try:
            point = score_stream(self, scorer, encoding.stream, params, index)
        except NotAloneError:
            raise
        except Exception as error:
            raise ScoringError(cause_of(error), encoding) from error
        point = replace(point, estimated_bits=encoding.estimated_bits)
        if isinstance(encoding.stream, Estimate):  # Nothing was encoded or decoded, so there are no times.
            return replace(point, size_bytes=math.ceil(encoding.stream.bits / 8), decode_seconds=None, decoding=None)
        return replace(
            point, encode_seconds=encoding.usage.seconds, pack=lambda: encoding.stream, encoding=encoding.usage
        )


def point_by_point(codec: Codec, scorer: Scorer, grid: Sequence[Params]) -> Iterator[Point | Failure]:
    for index, params in enumerate(grid):
        try:
            yield codec.measure(scorer, params, index)
        except InputError as error:
            yield Failure(index, str(error), error.encoding if isinstance(error, ScoringError) else None)


def handling_of(codec: Codec) -> Handling:
    return codec._evalpipe_handling


def sweeps_itself(codec: Codec) -> bool:
    """Whether it has its own way from parameters to points, in which encoding is no step of its own."""
    return type(codec).sweep is not Codec.sweep or type(codec).measure is not Codec.measure


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def encode_metered(codec: Codec, picture: Picture, params: Params) -> Encoding:
    return handling_of(codec).encode(codec, picture, params)


def decode_checked(codec: Codec, stream: bytes, params: Params, original: Picture) -> Picture:
    return like_original(
        codec, stream.picture if isinstance(stream, Estimate) else codec.decode(stream, params), original
    )


def like_original(codec: Codec, decoded: Picture, original: Picture) -> Picture:
    if isinstance(decoded, YuvPicture) and isinstance(original, YuvPicture):
        shapes = ([array.shape for array in picture.arrays] for picture in (decoded, original))
        if next(shapes) != next(shapes) or decoded.pixel_format.bits < original.pixel_format.bits:
            raise CodecError(f"{codec.name} decoded {decoded}, but was given {original}.")
    elif _describe(decoded) != _describe(original):
        raise CodecError(f"{codec.name} decoded {_describe(decoded)}, but was given {_describe(original)}.")
    return decoded


def score_stream(codec: Codec, scorer: Scorer, stream: bytes, params: Params, index: int) -> Point:
    """Decode a stream of the scorer's reference, and score it."""
    decoded, usage = handling_of(codec).decode(codec, stream, params, scorer.reference)
    checksum = 0
    for array in decoded.arrays if isinstance(decoded, YuvPicture) else [decoded.samples]:
        checksum = zlib.crc32(array.data, checksum)
    point = Point(index, len(stream), scorer.score_picture(decoded), decode_seconds=usage.seconds, decoding=usage)
    fault = misreading(scorer.reference, decoded) if codec.may_misread else None
    return replace(point, decoded_crc=checksum, decoded_fault=fault)


def open_scorer(backend: str, picture: Picture, metrics: Sequence[Metric]) -> Scorer:
    """A scorer of decoded pictures, on the backend "cpu" or "cuda". Planes are scored on the CPU."""
    if isinstance(picture, YuvPicture):
        return YuvScorer(picture, metrics)
    if backend == "cuda":
        from metrics.cuda_scorer import CudaScorer

        return CudaScorer(picture, metrics)
    if backend != "cpu":
        raise CodecError(f"there is no backend {backend!r}. Use 'cpu' or 'cuda'.")
    return Scorer(picture, metrics)


def _describe(picture: Picture) -> str:
    kind = "grey" if picture.channels == 1 else "RGB"
    return f"a {picture.width}x{picture.height} {kind} image with peak {picture.peak}"
