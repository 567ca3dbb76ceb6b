"""The nights of a study: two Parquet files each, and the thread that leads back to the first bad one."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from pipeline.store.folder import ResultFolder
from pipeline.store.schema import table_schema
from workflows.nightly.record import BAD, Night, Stamp, Streak, TrendPoint
from workflows.nightly.snapshot import NewerFormatError, UnreadableError, parquet_bytes, read_parquet
from workflows.nightly.verdict.judgement import Judgement

NIGHTS, NIGHT_POINTS = "nightly", "nightly_points"

COMPARISON_SCHEMA = table_schema(
    text="split image label variant metric status",
    numbers="bd_rate_percent bd_quality overlap worst_part_bd_rate_percent",
    notes="reason",
)
HISTORY_SCHEMA = pa.schema(
    [
        *table_schema(text="study run_id verdict commit codec_commit codec_version baseline_run_id"),
        *COMPARISON_SCHEMA,
        ("summary", pa.string()),
    ]
).insert(2, pa.field("time", pa.timestamp("us", tz="UTC")))


def night_path(folder: ResultFolder, table: str, night: Night) -> Path:
    return folder.path(table, f"{night.study}-{night.time:%Y%m%dT%H%M%S.%f}Z")


def read_nights(folder: ResultFolder, warn: Callable[[str], None]) -> list[Night]:
    """The nights of every study, the oldest first. For the folder's writer: a damaged file is moved away."""
    nights = []
    for path in folder.files(NIGHTS):
        try:
            nights.append(Night.model_validate_json(read_parquet(path, facts_only=True)[0]))
        except NewerFormatError as error:
            warn(f"{path} is left out of the history: {error}.")
        except (UnreadableError, ValueError):
            warn(f"{path} was damaged and is now {folder.set_aside(path)}. The history lacks that night.")
    return sorted(nights, key=lambda night: night.time)


def write_night(folder: ResultFolder, night: Night, comparisons: pd.DataFrame | None) -> None:
    """A night that compared nothing has one row, with no image."""
    rows = pd.DataFrame({"label": [None]}) if comparisons is None or comparisons.empty else comparisons
    rows = rows.assign(
        **night.model_dump(include={"study", "run_id", "time", "verdict", "commit", "codec_commit", "summary"}),
        codec_version=rows["label"].map(night.codec_versions),
        baseline_run_id=night.baseline.run_id if night.baseline else None,
    )
    columns = [
        pa.array(rows[field.name], from_pandas=True).cast(field.type)
        if field.name in rows
        else pa.nulls(len(rows), field.type)
        for field in HISTORY_SCHEMA
    ]
    with folder.replacing(night_path(folder, NIGHTS, night)) as file:
        file.write(parquet_bytes(pa.table(columns, schema=HISTORY_SCHEMA), night))


def trend_of(judgement: Judgement) -> list[TrendPoint]:
    worst: dict[tuple[str, str], tuple[float, float]] = {}
    for curve in judgement.curves:
        mean, image = curve.mean_bd_rate_percent, curve.worst_bd_rate_percent
        if mean is not None and image is not None:
            so_far = worst.get((curve.label, curve.metric), (mean, image))
            worst[curve.label, curve.metric] = max(so_far[0], mean), max(so_far[1], image)
    return [
        TrendPoint(label=label, metric=metric, mean_bd_rate_percent=mean, worst_bd_rate_percent=image)
        for (label, metric), (mean, image) in worst.items()
    ]


def _baseline_after(night: Night) -> Stamp | None:
    return night.stamp if night.verdict == "accepted" else night.baseline


def continued(night: Night, judgement: Judgement, previous: Night | None) -> Night:
    """The night with what it inherits: the last good and the first bad night of each label."""
    earlier = _baseline_after(previous) if previous else None
    night = night.model_copy(update={"baseline": night.baseline or earlier})
    baseline = _baseline_after(night)
    same_baseline = previous and earlier and baseline and earlier.run_id == baseline.run_id
    streaks = {}
    if baseline:
        streaks = {label: Streak(last_good=baseline.of_label(label)) for label in baseline.codec_versions}
    if previous and same_baseline:
        streaks |= previous.streaks
    if night.verdict == "accepted":
        return night.model_copy(update={"streaks": streaks})

    regressed = {str(finding.label) for finding in judgement.findings if finding.level == "regression"}
    doubted = {finding.label for finding in judgement.findings if finding.level in BAD}
    # Such a night says nothing of its commit.
    is_unbuilt = any(finding.kind == "unbuilt" for finding in judgement.findings)
    for label in {curve.label for curve in judgement.curves}:
        streak = streaks.get(label, Streak())
        if label in regressed:
            since = streak.first_regression or night.of_label(label)
            streaks[label] = Streak(last_good=streak.last_good, first_regression=since)
        elif not doubted & {label, None} and not is_unbuilt:
            streaks[label] = Streak(last_good=night.of_label(label))

    without_pass = None if night.verdict == "pass" else (previous and previous.first_without_pass) or night.stamp
    firsts = [first for label in sorted(regressed) if (first := streaks[label].first_regression)]
    first_bad = min(firsts, key=lambda stamp: stamp.time, default=without_pass)
    return night.model_copy(update={"streaks": streaks, "first_without_pass": without_pass, "first_bad": first_bad})
