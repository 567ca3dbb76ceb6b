"""One decoded picture of a curve, as near as can be to a given rate or score. Crops and the viewer show these."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from codec.base import Codec, Estimate, bits_of, decode_checked
from codec.layout import Stream
from codec.scaling import Scaling
from metrics.core.base import Metric
from metrics.core.picture import Picture
from metrics.core.yuv.scorer import scorer_for
from pipeline.study.coders import Coder
from pipeline.study.targets import RATE, Aim, Domain, next_value

_MOST_ENCODES = 8
CLOSEST = "its setting goes no nearer"


@dataclass(frozen=True)
class Match:
    """What the stored points of one curve on one image say of the way to an aim."""

    coder: Coder
    params: dict[str, Any]
    """Unchecked, and without the rate parameter."""
    scaling: Scaling
    parameter: str | None
    aim: Aim
    known: dict[Any, float]
    """The aim's measure at the stored values."""
    domain: Domain | None
    """None if no other value is to be tried."""
    limit: str
    """Why the result may be off the aim."""
    kept: Mapping[Any, bytes] = field(default_factory=dict, repr=False)
    """The stream of the nearest stored point, by its value."""

    def given(self, value: Any) -> dict[str, Any]:
        return self.params | ({self.parameter: value} if self.parameter else {})


@dataclass(frozen=True)
class Shot:
    value: Any
    bits: float
    decoded: Picture
    """At the original's size."""
    scores: dict[str, float]


def shoot(match: Match, codec: Codec, original: Picture, metrics: Sequence[Metric]) -> Shot:
    """Its size and scores are measured here, whatever was stored. `metrics` includes the aim's, if it has one."""
    given, aim, known = match.scaling.shrink(original), match.aim, dict(match.known)
    aimed = cache(lambda: scorer_for(original, [metric for metric in metrics if metric.name == aim.of]))

    @cache
    def stream_at(value: Any) -> bytes:
        kept = match.kept.get(value)
        stream = codec.encode(given, codec.check(match.given(value))) if kept is None else kept
        # The decoder of a program is told the layout, and gets nothing else that the encoder may have left on it.
        return stream if isinstance(stream, Estimate) else Stream.of(bytes(memoryview(stream)), given)

    def decoded_at(value: Any) -> Picture:
        return match.scaling.enlarge(
            decode_checked(codec, stream_at(value), codec.check(match.given(value)), given), original
        )

    for round_number in range(_MOST_ENCODES):
        if match.domain is None or (value := next_value(match.domain, aim, known, round_number)) is None:
            break
        try:
            if aim.of == RATE:
                known[value] = bits_of(stream_at(value)) / (original.width * original.height)
            else:
                known[value] = aimed().score_picture(decoded_at(value)).values.get(aim.of, math.nan)
        except ValueError:  # A codec need not take values between those that the study gave it.
            known[value] = math.nan
    value = aim.nearest(known)
    decoded = decoded_at(value)
    return Shot(value, bits_of(stream_at(value)), decoded, scorer_for(original, metrics).score_picture(decoded).values)
