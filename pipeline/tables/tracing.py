"""From a published point back to its parameters, its stream and its decoded picture."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd

from codec.base import Codec, CodecError, Estimate, decode_checked
from codec.layout import Stream
from metrics.core.picture import Picture
from pipeline.store.schema import FIXED_COLUMNS, parameter_column
from pipeline.store.streams import Streams
from pipeline.study.coders import Coder
from pipeline.study.model import Label, value_text, variant_name
from pipeline.study.sources import SourceImage, load_picture
from pipeline.tables.results import Results
from pipeline.work.catalog import contents, files_version, options_version


def parameter_values(points: pd.DataFrame, name: str, metrics: list[str]) -> pd.Series:
    """A parameter's column has a suffix where another study of the folder uses its name for another type."""
    stem = parameter_column(name, FIXED_COLUMNS | {metric.lower() for metric in metrics})
    columns = [column for suffix in ("", "_number", "_flag", "_text") if (column := stem + suffix) in points]
    return points[points[columns].count().idxmax()].astype(object) if columns else pd.Series(None, points.index, object)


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
        return self.label.fixed | self.setting

    @property
    def sha256(self) -> str | None:
        digest = self.row.get("stream_sha256")
        return digest if isinstance(digest, str) else None


class Tracer:
    """A kept stream needs neither its image nor its codec. The methods raise `InputError` where these are lacking."""

    def __init__(self, results: Results) -> None:
        self._results, self._study = results, results.study
        self.streams = Streams(results.folder)
        self._codecs: dict[Coder, Codec] = {}
        self._picture = lru_cache(maxsize=2)(load_picture)

    def points(self, label: Label, images: list[str]) -> Iterator[TracedPoint]:
        results, metrics = self._results, [metric.name for metric in self._study.metrics]
        rows = results.points(label=label.name, image=images)
        sources = {image.name: image for image in results.run.images}
        settings = {variant_name(one): one for one in [*label.settings(), *results.run.estimated.get(label.name, [])]}
        # A ladder's points have the step that it chose.
        name = label.rate_parameter or "step"
        given = {value_text(rate): rate for rate in label.rates}
        for row, value in zip(rows.to_dict("records"), parameter_values(rows, name, metrics), strict=True):
            is_rate = pd.notna(value) and name not in label.fixed and name not in label.axes
            rate = {name: given.get(value_text(value), value)} if is_rate else {}
            yield TracedPoint(sources[row["image"]], label, dict(settings[row["variant"]]) | rate, row)

    def codec(self, label: Label) -> Codec:
        if (coder := Coder.of(label)) not in self._codecs:
            self._codecs[coder] = coder.open(self._study.folder)
        return self._codecs[coder]

    def is_same_version(self, point: TracedPoint) -> bool:
        label = point.label
        codec, more = self.codec(label), options_version(label.options.depends_on, label.conversion, self._study.folder)
        params = codec.check(point.params)
        return bool(codec.version(params) + more + files_version(contents(codec, params)) == point.row["codec_version"])

    def original(self, point: TracedPoint) -> Picture:
        return self._picture(point.image, point.label.color, self._study.background, point.label.conversion)

    def encode_again(self, point: TracedPoint) -> bytes:
        """The point's very stream, as far as its version, its size and its digest can tell."""
        if not self.is_same_version(point):
            raise CodecError("its stream is not kept, and the codec has changed since. Run the study again.")
        codec = self.codec(point.label)
        stream = codec.encode(self.original(point), codec.check(point.params))
        is_same = len(stream) == point.row["size_bytes"] and point.sha256 in (None, hashlib.sha256(stream).hexdigest())
        if not (is_same or isinstance(stream, Estimate)):
            raise CodecError(
                f"its stream is not kept, and encoding again gave another. Use --recompute-label {point.label.name}."
            )
        return stream

    def decode(self, point: TracedPoint, stream: bytes) -> Picture:
        codec, original = self.codec(point.label), self.original(point)
        stream = stream if isinstance(stream, Estimate) else Stream.of(stream, original)
        return decode_checked(codec, stream, codec.check(point.params), original)
