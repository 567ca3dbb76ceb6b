"""A night's points with all that a later comparison needs, as one Parquet file. A baseline is such a file."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.aside import written_aside
from pipeline.store.schema import FIXED_COLUMNS
from pipeline.study.model import Label, value_text
from pipeline.tables.provenance import storable
from pipeline.tables.results import Results
from pipeline.tables.tracing import parameter_values
from workflows.nightly.record import FORMAT_VERSION, Record, Stamp

CURVE_KEY = ["split", "image", "label", "variant"]
POINT_COLUMNS = [*CURVE_KEY, "rate_setting", "size_bytes", "bpp", "lossless", "encode_seconds", "decode_seconds"]

_VERSION_KEY, _FACTS_KEY, _DIGEST_KEY = b"evalpipe.nightly_version", b"evalpipe.facts", b"evalpipe.facts_sha256"


class UnreadableError(Exception):
    """A baseline or a file of the history cannot be used."""


class NewerFormatError(UnreadableError):
    pass


class ImageFacts(Record):
    split: str
    name: str
    digest: str


class LabelFacts(Record):
    color: str
    parameters: dict[str, str]
    """The codec, and what the study sets for all of the label's curves."""


class FailureFacts(Record):
    split: str
    image: str
    label: str
    variant: str
    parameters: str
    cause: str


class Facts(Record):
    study: str
    stamp: Stamp
    images: list[ImageFacts]
    labels: dict[str, LabelFacts]
    metric_versions: dict[str, str]
    failures: list[FailureFacts]
    searched: bool = False
    """With `--search`, which curves of a grid are run depends on the results."""


@dataclass(frozen=True)
class Snapshot:
    facts: Facts
    points: pd.DataFrame
    """`POINT_COLUMNS` and the metrics, at least. `rate_setting` is `quality=40`, or empty along a ladder."""


def _rate_settings(points: pd.DataFrame, label: Label, metrics: list[str]) -> pd.Series:
    name = next(iter(label.options.target), str(label.rate_parameter))
    values = points["search_target"] if label.targets else parameter_values(points, name, metrics)
    return values.map({value: f"{name}={value_text(value)}" for value in set(values.tolist())})


def take_snapshot(results: Results, started: datetime, codec_commit: str | None, searched: bool) -> Snapshot:
    study, run = results.study, results.run
    metrics = [metric.name for metric in study.metrics]
    points = results.points().assign(rate_setting="", time=started)
    for label in study.labels:
        own = points["label"] == label.name
        if label.rate_parameter and own.any():
            points.loc[own, "rate_setting"] = _rate_settings(points[own], label, metrics)
    useful = [column for column in points if column in (*FIXED_COLUMNS, *metrics) or points[column].notna().any()]
    failures = results.table("failures")
    facts = Facts(
        study=study.name,
        stamp=Stamp(
            run_id=run.run_id,
            time=started,
            commit=run.commit,
            codec_commit=codec_commit,
            codec_versions={label: "; ".join(versions) for label, versions in run.codec_versions.items()},
        ),
        images=[ImageFacts(split=image.split, name=storable(image.name), digest=image.digest) for image in run.images],
        labels={
            label.name: LabelFacts(
                color=label.color + f" as {conversion.format_for(3, 8)}"
                if (conversion := label.conversion)
                else label.color,
                parameters={key: value_text(value) for key, value in {"codec": label.codec, **label.fixed}.items()},
            )
            for label in study.labels
        },
        metric_versions=run.metric_versions,
        failures=[] if failures is None else list(map(FailureFacts.model_validate, failures.to_dict("records"))),
        searched=searched,
    )
    return Snapshot(facts, points[list(dict.fromkeys([*useful, *POINT_COLUMNS]))])


def parquet_bytes(table: pa.Table, facts: Record) -> bytes:
    """Parquet's checksums leave the footer out, so the facts in it carry their own."""
    text = facts.model_dump_json().encode()
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, compression="zstd", store_schema=False, write_page_checksum=True) as file:
        file.write_table(table)
        digest = hashlib.sha256(text).hexdigest()
        file.add_key_value_metadata({_VERSION_KEY: str(FORMAT_VERSION), _FACTS_KEY: text, _DIGEST_KEY: digest})
    return bytes(sink.getvalue())


def read_parquet(path: Path, *, facts_only: bool = False) -> tuple[bytes, pa.Table | None]:
    """The facts and the rows that `parquet_bytes` was given."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            metadata = file.metadata.metadata or {}
            if _VERSION_KEY not in metadata:
                raise UnreadableError("it is not a file of evalpipe's nightly")
            if (version := int(metadata[_VERSION_KEY])) > FORMAT_VERSION:
                raise NewerFormatError(f"it has format {version}, and this evalpipe reads up to {FORMAT_VERSION}")
            text = metadata.get(_FACTS_KEY, b"")
            if hashlib.sha256(text).hexdigest().encode() != metadata.get(_DIGEST_KEY):
                raise UnreadableError("its description does not match its checksum")
            return text, None if facts_only else file.read()
    except (OSError, ValueError, pa.ArrowException) as error:
        raise UnreadableError(str(error).partition("\n")[0].rstrip(". ")) from None


def snapshot_bytes(snapshot: Snapshot) -> bytes:
    table = pa.Table.from_pandas(snapshot.points, preserve_index=False)
    return parquet_bytes(table.replace_schema_metadata(), snapshot.facts)


def read_snapshot(path: Path) -> Snapshot:
    text, table = read_parquet(path)
    try:
        facts = Facts.model_validate_json(text)
    except ValueError:
        raise UnreadableError("its description is not that of a baseline") from None
    if table is None or not {*POINT_COLUMNS, *facts.metric_versions} <= set(table.column_names):
        raise UnreadableError("it lacks a column")
    if not all(pa.types.is_string(table[column].type) for column in (*CURVE_KEY, "rate_setting")):
        raise UnreadableError("a column of names holds no text")
    return Snapshot(facts, table.to_pandas())


def write_baseline(path: Path, content: bytes) -> None:
    """The draft lies beside it, not in the result folder, which may be on another file system."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with written_aside(path) as file:
        file.write(content)
