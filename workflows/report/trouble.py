"""Warnings, failures, and everything that is missing from a report with the reason why."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.store.folder import opened
from pipeline.tables.failures import with_common_causes
from pipeline.tables.results import Results
from pipeline.text.phrases import counted, first_few
from workflows.render.content import Part, Section, Table
from workflows.report.findings import Findings

_MOST_ROWS = 200
_LONGEST_CAUSE = 1_500


def _named(names: pd.Series) -> str:
    return first_few(list(names.unique()))


def _gathered(rows: pd.DataFrame, keys: list[str], count: str, **named: str) -> pd.DataFrame:
    """One row for each value of `keys`, with how many rows have it and some of their names."""
    groups = rows.groupby(keys, sort=False, observed=True)
    gathered = groups.agg(**{count: (keys[0], "size")}, **{title: (one, _named) for title, one in named.items()})
    return gathered.reset_index()


def _failures(found: Findings) -> list[Part]:
    failures = found.results.table("failures")
    if failures is None or failures.empty:
        return []
    images = failures.drop_duplicates(["label", "split", "image"])["label"].value_counts(sort=False)
    parts: list[Part] = [
        f"{label} lacks {counted(int((failures['label'] == label).sum()), 'parameter set')} on "
        f"{counted(count, 'image')}. Its curves there have fewer points or none, so their BD values cover less or are "
        "missing" + (", for every label, since it is the anchor." if label == found.anchor else ".")
        for label, count in images.items()
    ]
    shown = _gathered(
        with_common_causes(failures), ["label", "cause"], "failed", images="image", parameters="parameters"
    )
    shown = shown.sort_values("failed", ascending=False, kind="stable")
    note = "By cause, in the words of its first case; the CSV file has each one. The next run retries only these."
    if len(shown) > _MOST_ROWS:
        note += f" These are the first {_MOST_ROWS} of {len(shown):,} causes."
    shown = shown.head(_MOST_ROWS).assign(cause=lambda rows: rows["cause"].str[:_LONGEST_CAUSE])
    return [
        *parts,
        Table("failures", "Failures", failures, note, shown[["label", "failed", "images", "cause", "parameters"]]),
    ]


def _comparisons(found: Findings) -> list[Part]:
    tables: list[Part] = []
    for column, name, title, note in (
        ("reason", "bd_missing", "Comparisons with a missing value", "They are left out of the means."),
        ("warning", "bd_warnings", "Comparisons that need care", "They are counted in the means."),
    ):
        if len(rows := found.by_image.dropna(subset=column)):
            shown = _gathered(rows, ["curve", column], "count", metrics="metric", images="image")
            tables.append(Table(name, title, rows.drop(columns="curve"), note, shown))
    return tables


def _points_with_gaps(results: Results) -> pd.DataFrame:
    """Read a piece at a time, since the reasons of millions of points would fill the memory as plain text."""
    texts = ["label", "image", "missing"]
    wanted = pc.field("missing").is_valid() & ~pc.field("lossless")
    with opened(results.folder.path("points", results.study.name), texts) as file:
        pieces = [file.read_row_group(i, [*texts, "lossless"]).filter(wanted) for i in range(file.num_row_groups)]
    return pa.concat_tables(pieces).to_pandas() if pieces else pd.DataFrame()


def _points(found: Findings) -> list[Part]:
    results = found.results
    tables: list[Part] = []
    lossless = results.points(["label", "image", "bpp"], lossless=True)
    if len(lossless):
        rows = _gathered(lossless, ["label"], "points", images="image")
        rows["mean_bpp"] = lossless.groupby("label", sort=False)["bpp"].mean().to_numpy()
        note = "They have no finite PSNR, and are kept out of every curve."
        tables.append(Table("lossless", "Lossless points", rows, note, formats={"mean_bpp": ".3f"}))
    gaps = _points_with_gaps(results)
    if len(gaps):
        rows = _gathered(gaps, ["missing"], "points", labels="label", images="image")
        tables.append(Table("missing_scores", "Scores that could not be computed", rows))
    return tables


def _image_notes(found: Findings) -> list[Part]:
    notes = [(image.name, note) for image in found.results.run.images for note in image.notes]
    rows = pd.DataFrame(notes, columns=["image", "note"])
    if rows.empty:
        return []
    return [Table("image_notes", "Notes on the images", rows, shown=_gathered(rows, ["note"], "count", images="image"))]


def trouble_section(found: Findings) -> Section:
    warnings = found.results.run.warnings
    parts = _failures(found)
    if warnings:
        parts.append(Table("warnings", "Warnings of the run", pd.DataFrame({"warning": warnings})))
    parts += [*_comparisons(found), *_points(found), *_image_notes(found)]
    return Section("Warnings and failures", parts or ["None."])
