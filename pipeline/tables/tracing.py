"""From a published point back to its parameters, its stream and its decoded picture."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd

from codec.base import Codec, CodecError, decode_checked
from codec.layout import Stream
from codec.scaling import Scaling
from metrics.core.picture import Picture
from pipeline.store.schema import FIXED_COLUMNS, parameter_column
from pipeline.store.streams import Streams
from pipeline.study.coders import Coder
from pipeline.study.model import Label, Setting, value_text, variant_name
from pipeline.study.sources import SourceImage, load_picture
from pipeline.tables.results import Results
from pipeline.work.catalog import contents, files_version, options_version


def parameter_values(points: pd.DataFrame, name: str, metrics: list[str]) -> pd.Series:
    """A parameter's column has a suffix where another study of the folder uses its name for another type."""
    stem = parameter_column(name, FIXED_COLUMNS | {metric.lower() for metric in metrics})
    columns = [column for suffix in ("", "_number", "_flag", "_text") if (column := stem + suffix) in points]
    return points[points[columns].count().idxmax()].astype(object) if columns else pd.Series(None, points.index, object)


def rate_parameter_of(label: Label) -> str:
    """A ladder's points have the step that it chose."""
    return label.rate_parameter or "step"


@dataclass(frozen=True)
class TracedPoint:
    image: SourceImage
    label: Label
    setting: dict[str, Any]
    """What tells it from the label's other points on the image: its variant and its rate."""
    row: dict[str, Any]
    """Of `points`."""

    @property
    def params(self) -> dict[str, Any]:
        return self.label.split_scaling(self.label.fixed | self.setting)[0]

    @property
    def scaling(self) -> Scaling:
        return self.label.split_scaling(self.label.fixed | self.setting)[1]

    @property
    def sha256(self) -> str | None:
        digest = self.row.get("stream_sha256")
        return digest if isinstance(digest, str) else None


class Tracer:
    """A kept stream needs neither its image nor its codec. The methods raise `InputError` where these are lacking."""

    def __init__(self, results: Results, codecs: dict[Coder, Codec] | None = None) -> None:
        self._results, self._study = results, results.study
        self.streams = Streams(results.folder)
        self._codecs: dict[Coder, Codec] = codecs or {}
        self._picture = lru_cache(maxsize=2)(load_picture)

    def points(
        self, label: Label, images: list[str], settings: Sequence[Setting] | None = None
    ) -> Iterator[TracedPoint]:
        """Of the curves with these settings, or of all."""
        results, metrics = self._results, [metric.name for metric in self._study.metrics]
        settings = [*label.settings(), *results.run.estimated.get(label.name, [])] if settings is None else settings
        members = {variant_name(member): member for one in settings for member in label.members(one)}
        rows = results.points(label=label.name, image=images, variant=list(members))
        sources = {(image.split, image.name): image for image in results.run.images}
        name = rate_parameter_of(label)
        given = {value_text(rate): rate for rate in label.rates}
        whole = all(isinstance(rate, int) for rate in label.rates)
        for row, value in zip(rows.to_dict("records"), parameter_values(rows, name, metrics), strict=True):
            is_rate = pd.notna(value) and name not in label.fixed and name not in members[row["variant"]]
            searched = (
                int(value) if label.targets and whole and isinstance(value, float) and value.is_integer() else value
            )
            rate = {name: given.get(value_text(value), searched)} if is_rate else {}
            yield TracedPoint(sources[row["split"], row["image"]], label, dict(members[row["variant"]]) | rate, row)

    def codec(self, label: Label) -> Codec:
        if (coder := Coder.of(label)) not in self._codecs:
            self._codecs[coder] = coder.open(self._study.folder)
        return self._codecs[coder]

    def is_same_version(self, point: TracedPoint) -> bool:
        label = point.label
        codec, more = self.codec(label), options_version(label.options, label.conversion, self._study.folder)
        params = codec.check(point.params)
        return bool(
            codec.version(params) + more + point.scaling.version + files_version(contents(codec, params))
            == point.row["codec_version"]
        )

    def original(self, point: TracedPoint) -> Picture:
        return self._picture(point.image, point.label.color, self._study.background, point.label.conversion)

    def encode_again(self, point: TracedPoint) -> bytes:
        """The point's very stream, as far as its version, its size and its digest can tell."""
        if not self.is_same_version(point):
            raise CodecError("its stream is not kept, and the codec has changed since. Run the study again.")
        codec = self.codec(point.label)
        stream = codec.encode(point.scaling.shrink(self.original(point)), codec.check(point.params))
        if len(stream) != point.row["size_bytes"] or point.sha256 not in (None, hashlib.sha256(stream).hexdigest()):
            raise CodecError(
                f"its stream is not kept, and encoding again gave another. Use --recompute-label {point.label.name}."
            )
        return stream

    def decode(self, point: TracedPoint, stream: bytes) -> Picture:
        """At the original's size, as it was scored."""
        codec, original = self.codec(point.label), self.original(point)
        given = point.scaling.shrink(original)
        return point.scaling.enlarge(
            decode_checked(codec, Stream.of(stream, given), codec.check(point.params), given), original
        )
