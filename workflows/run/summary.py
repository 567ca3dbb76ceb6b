"""What a run prints when it ends."""

import math

import pandas as pd

from pipeline.store.schema import TEST
from pipeline.study.conditions import conditions
from pipeline.study.model import BdSettings
from pipeline.tables.failures import with_common_causes
from pipeline.tables.headline import TITLE, jpegai_means, shown_means
from pipeline.tables.results import Results
from pipeline.tables.summary import bd_summary
from pipeline.text.phrases import counted, curve_name, first_few
from workflows.render.console import note, print_table, printable, warn
from workflows.tuning.gains import ESTIMATE
from workflows.tuning.sections import estimates_table, gains_tables

_MOST_CAUSES_SHOWN = 5


def _number(value: float, pattern: str) -> str:
    return "n/a" if math.isnan(value) else format(value, pattern)


def print_bd_summary(results: Results, summary: pd.DataFrame, settings: BdSettings) -> None:
    """The BD table of each split, under a line that states its conventions."""
    units = {metric.name: metric.unit for metric in results.study.metrics}
    similarities = [one.name for one in results.study.metrics if one.decibel_form and "ssim" in one.name]
    for split, rows in summary.groupby("split", sort=False):
        images = results.run.coverage.get(split) or counted(len(results.images(split)), "image")
        scales = set(rows.loc[rows["metric"].isin(similarities), "scale"])
        conventions = [f"{settings.method} over {settings.range_text()}"]
        conventions += [f"SSIM and MS-SSIM {'raw' if scale == 'raw' else 'in dB'}" for scale in scales]
        title = f"{'Test images: ' * (split == TEST)}BD against {rows['anchor'].iloc[0]} on {images}"
        print(printable(f"{title}; a negative BD-rate saves bits.\n({'; '.join(conventions)})"))
        table = [
            [
                curve_name(row.label, row.variant) + (f", best of {row.best_of}" if row.best_of > 1 else ""),
                *([row.anchor_variant] if rows["anchor_variant"].any() else []),
                row.metric,
                _number(row.bd_rate_percent, "+.2f"),
                "n/a"
                if math.isnan(row.bd_rate_percent_low)
                else f"{row.bd_rate_percent_low:+.2f} to {row.bd_rate_percent_high:+.2f}",
                _number(row.bd_quality, "+.3f" if "dB" in (row.scale, units[row.metric]) else "+.5f"),
                f"{row.n} of {row.of}",
                _number(row.overlap, ".0%"),
            ]
            for row in rows.itertuples()
        ]
        names = ["label", *(["anchor"] if rows["anchor_variant"].any() else []), "metric"]
        header = [*names, "BD-rate %", "95 % interval", "BD-quality", "images", "overlap"]
        print_table(header, table, text_columns=len(names))
        print()


def print_headline(means: pd.DataFrame) -> None:
    if len(shown := shown_means(means)):
        print(f"{TITLE}.")
        print_table(list(shown), shown.to_numpy().tolist(), text_columns=2)
        print()


def print_bd_notes(bd: pd.DataFrame, summary: pd.DataFrame) -> None:
    """Why comparisons behind the printed rows are missing or doubtful."""
    shown = bd.merge(summary[["split", "label", "variant", "metric"]])
    for column, verb in (("reason", "have no value"), ("warning", "need care")):
        for text, count in shown[column].value_counts().head(_MOST_CAUSES_SHOWN).items():
            warn(f"{count} of {len(shown)} comparisons {verb}: {text}")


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
    if estimates is None or gains is None or estimates.empty:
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
    print(printable("\n".join(conditions(results.study, results.run.images))), end="\n\n")


def print_results(results: Results) -> None:
    print_conditions(results)
    bd = results.table("bd")
    if bd is not None and len(bd):
        summary = bd_summary(results.run, bd)
        print_bd_notes(bd, summary)
        print_bd_summary(results, summary, results.study.bd)
        print_headline(jpegai_means(results.run, bd))
    else:
        note("The study has one curve an image, so there is nothing to compare. Add a label or a grid for a BD table.")
    print_tuning(results)
    print_failures(results)
