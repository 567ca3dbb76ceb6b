"""What a run prints when it ends."""

import pandas as pd

from pipeline.store.schema import TEST, TRAIN
from pipeline.study.conditions import conditions
from pipeline.study.model import BdSettings, Study
from pipeline.tables.failures import with_common_causes
from pipeline.tables.headline import TITLE, shown_means
from pipeline.tables.honesty import estimate_gaps, gap_sentences
from pipeline.tables.results import Results
from pipeline.tables.summary import MOST_VARIANTS_LISTED
from pipeline.tables.wording import (
    MEANS_METHOD,
    MEANS_TITLE,
    figure,
    interval,
    quality_pattern,
    shown_bd_of_means,
    speed_cells,
)
from pipeline.text.phrases import counted, first_few
from workflows.render.console import note, print_table, printable, warn
from workflows.report.findings import Findings
from workflows.tuning.gains import ESTIMATE
from workflows.tuning.sections import estimates_table, gains_tables

_MOST_CAUSES_SHOWN = 5


def _conventions(results: Results, rows: pd.DataFrame, settings: BdSettings) -> str:
    similarities = [one.name for one in results.study.metrics if one.decibel_form and "ssim" in one.name]
    scales = set(rows.loc[rows["metric"].isin(similarities), "scale"])
    conventions = [f"{settings.method} over {settings.range_text()}"]
    return "; ".join([*conventions, *(f"SSIM and MS-SSIM {'raw' if scale == 'raw' else 'in dB'}" for scale in scales)])


def print_bd_summary(found: Findings) -> None:
    """The BD table of each split, under a line that states its conventions."""
    results, settings = found.results, found.settings
    for split, own in found.summary.groupby("split", sort=False):
        rows = found.with_speeds(own)
        images = results.run.coverage.get(split) or counted(len(results.images(split)), "image")
        title = f"{'Test images: ' * (split == TEST)}BD against {rows['anchor'].iloc[0]} on {images}"
        title += ", image by image" * bool(results.study.curves)
        print(printable(f"{title}; a negative BD-rate saves bits.\n({_conventions(results, rows, settings)})"))
        table = [
            [
                results.study.title(row.label, row.variant) + (f", best of {row.best_of}" if row.best_of > 1 else ""),
                *([row.anchor_variant] if rows["anchor_variant"].any() else []),
                row.metric,
                figure(row.bd_rate_percent),
                interval(row.bd_rate_percent_low, row.bd_rate_percent_high),
                figure(row.bd_quality, quality_pattern(results.study, row.metric, row.scale)),
                f"{row.n} of {row.of}",
                figure(row.overlap, ".0%"),
                *speed_cells(row).values(),
            ]
            for row in rows.itertuples()
        ]
        names = ["label", *(["anchor"] if rows["anchor_variant"].any() else []), "metric"]
        header = [*names, "BD-rate %", "95 % interval", "BD-quality", "images", "overlap", *speed_cells(rows.iloc[0])]
        print_table(header, table, text_columns=len(names))
        anchors = found.speeds[found.speeds["label"] == found.anchor] if split == TRAIN else found.speeds[:0]
        for row in anchors[:1].itertuples():
            encode, decode = speed_cells(row).values()
            print(
                printable(f"{found.title(row.label, row.variant)} itself encodes {encode} and decodes {decode} MP/s.")
            )
        print()


def print_headline(study: Study, means: pd.DataFrame) -> None:
    if len(shown := shown_means(study, means)):
        print(f"{TITLE}.")
        print_table(list(shown), shown.to_numpy().tolist(), text_columns=2)
        print()


def _print_remarks(shown: pd.DataFrame, what: str) -> None:
    """Why comparisons behind the printed rows are missing or doubtful."""
    for column, verb in (("reason", "have no value"), ("warning", "need care")):
        for text, count in shown[column].value_counts().head(_MOST_CAUSES_SHOWN).items():
            warn(f"{count} of {len(shown)} {what} {verb}: {text}")


def print_failures(results: Results) -> None:
    failures = results.table("failures")
    if failures is None or failures.empty:
        return
    groups = [rows for _, rows in with_common_causes(failures).groupby(["label", "cause"], sort=False)]
    for rows in sorted(groups, key=len, reverse=True)[:_MOST_CAUSES_SHOWN]:
        first, images = rows.iloc[0], first_few(list(rows["image"].unique()))
        often = f" {len(rows):,} times, on {images}. First" if len(rows) > 1 else ""
        warn(f"{first['label']} failed{often} on {first['image']} ({first['parameters']}): {first['cause']}")
    note(
        f"{counted(len(failures), 'parameter set')} failed (see the view `failures`). The next run retries only those."
    )


def print_tuning(results: Results) -> None:
    """The estimates, and what they gain on the test images."""
    estimates, gains = results.table("estimates"), results.table("gains")
    is_wanted = results.study.asks_for_tuning or any(
        one.curve_count > MOST_VARIANTS_LISTED for one in results.study.labels
    )
    if estimates is None or gains is None or estimates.empty or not is_wanted:
        return
    for table in (estimates_table(results, estimates), *gains_tables(gains[gains["choice"] == ESTIMATE])):
        if table.shown is not None:
            print(f"{table.title}, with 95 % intervals.")
            cells = table.shown.astype("str").fillna("n/a")
            keys = [name for name in cells if name in ("label", "mode", "metric", "range", "against")]
            print_table(list(cells), cells.to_numpy().tolist(), text_columns=len(keys))
            print()


def print_conditions(results: Results) -> None:
    """What the numbers are numbers of, and what casts doubt on them."""
    for text in results.run.cautions:
        warn(text)
    lines = [*conditions(results.study, results.run.images), *gap_sentences(estimate_gaps(results))]
    print(printable("\n".join(lines)), end="\n\n")


def print_means(found: Findings) -> None:
    """For a study with published curves, which can be compared in no other way."""
    if not (found.results.study.curves and len(found.means)):
        return
    _print_remarks(found.means, "comparisons of mean curves")
    print(
        printable(
            f"{MEANS_TITLE} against {found.means_anchor} on {found.images_text(TRAIN)}; a negative BD-rate saves bits."
        )
    )
    print(f"{MEANS_METHOD}\n({_conventions(found.results, found.means, found.settings)})")
    shown = shown_bd_of_means(found.results.study, found.means).drop(columns="against")
    print_table(list(shown), shown.to_numpy().tolist(), text_columns=2)
    print()


def print_findings(found: Findings, *, tuning: bool = True) -> None:
    results = found.results
    print_conditions(results)
    for text in found.doubts():
        warn(text)
    print_means(found)
    if len(found.summary):
        _print_remarks(found.by_image, "comparisons")
        print_bd_summary(found)
        print_headline(results.study, found.headline)
    elif not results.study.curves:
        note("The study has one curve an image, so there is nothing to compare. Add a label or a grid for a BD table.")
    if tuning:
        print_tuning(results)
    print_failures(results)
