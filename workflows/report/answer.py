"""The top of a report: can these numbers be trusted, and what do they say."""

import math
from typing import Any

import pandas as pd

from pipeline.store.schema import TEST, TRAIN
from pipeline.study.conditions import conditions
from pipeline.tables.headline import TITLE, shown_means
from pipeline.tables.honesty import estimate_gaps, gap_sentences
from pipeline.tables.wording import (
    MEANS_METHOD,
    MEANS_TITLE,
    figure,
    interval,
    quality_pattern,
    shown_bd_of_means,
    speed_cells,
)
from pipeline.text.phrases import counted
from workflows.render.cells import MISSING
from workflows.render.content import Notice, Part, Section, Table, Widget
from workflows.report.findings import Findings

_UNFINISHED = {
    "running": "This run has not finished: it is still going, or it was killed.",
    "stopped": "This run was stopped before it finished.",
}


def _notices(found: Findings) -> list[Notice]:
    run, study = found.results.run, found.results.study
    texts = []
    if run.status in _UNFINISHED:
        texts.append(
            f"{_UNFINISHED[run.status]} The numbers are from the {counted(run.points, 'point')} stored so far, and "
            "will change. The same command goes on from there."
        )
    texts += [*run.cautions, *found.doubts()]
    for curve in study.curves:
        remarks = pd.concat([found.means["reason"], found.means["warning"]]).dropna().str.split("; ").explode().unique()
        texts += [f"{text}." for text in remarks if text.startswith(f"{curve.name} ") or f"which {curve.name} " in text]
    if run.failures:
        texts.append(
            f"The results are incomplete: {counted(run.failures, 'parameter set')} failed. "
            "“Warnings and failures” says which, why, and what is missing."
        )
    if (short := int((found.summary["n"] < found.summary["of"]).sum())) > 0:
        texts.append(
            f"{short} of the {counted(len(found.summary), 'mean')} below lack some images. Means over different images "
            "are not comparable. “Warnings and failures” has the reasons."
        )
    if doubtful := int(found.summary["warnings"].sum()):
        commonest = found.by_image["warning"].mode()[0]
        texts.append(
            f"{doubtful:,} of the {counted(len(found.by_image), 'comparison')} behind these means need care. "
            f"Most often, {commonest}."
        )
    if not found.as_studied:
        texts.append(
            "This report was made with another anchor or other BD settings than the study's (anchor "
            f"{study.published_anchor or study.anchor}, "
            f"{study.bd.method}). Any tuning tables, paper's tables and crops, and the view `bd`, keep the study's."
        )
    return [Notice(text) for text in texts]


def _interval(low: float, high: float, pattern: str) -> str:
    return MISSING if math.isnan(low) else f"[{low:{pattern}}, {high:{pattern}}]"


def _name(found: Findings, row: Any) -> str:
    return found.title(row.label, row.variant) + f", best of {row.best_of:,}" * int(row.best_of > 1)


def _bars(found: Findings, rows: pd.DataFrame) -> Widget:
    """A panel for each metric and curve of the anchor, all on one scale. Places are in % of a panel's width."""
    panels, columns = [], ["bd_rate_percent", "bd_rate_percent_low", "bd_rate_percent_high"]
    least, most = min(0.0, found.summary[columns].min().min()), max(0.0, found.summary[columns].max().max())
    for (metric, anchor_variant), own in rows.groupby(["metric", "anchor_variant"], sort=False):
        places = 100 * (own[columns] - least) / ((most - least) or 1)
        bars = [
            {
                "label": found.title(row.label),
                "details": ", ".join(
                    [row.variant] * bool(row.variant)
                    + [f"best of {row.best_of:,}"] * int(row.best_of > 1)
                    + [f"{row.n} of {row.of} images"] * int(row.n < row.of)
                ),
                "text": MISSING if not row.n else f"{row.bd_rate_percent:+.2f} %".replace("-", "−"),
                "saves": row.bd_rate_percent < 0,
                **{key: None if math.isnan(x) else x for key, x in zip(("mean", "low", "high"), place, strict=True)},
            }
            for row, place in zip(own.itertuples(), places.to_numpy().tolist(), strict=True)
        ]
        panels.append(
            {
                "title": f"At equal {metric}"
                + " in dB" * found.in_decibels(metric)
                + f", against {found.title(found.anchor, anchor_variant)}" * bool(anchor_variant),
                "zero": -100 * least / ((most - least) or 1),
                "bars": bars,
            }
        )
    return Widget(
        __package__,
        "bars.html",
        {"panels": panels, "ends": [f"{end:+.0f} %".replace("-", "−") if end else "0" for end in (least, most)]},
    )


def _shown_row(found: Findings, row: Any) -> dict[str, str]:
    unit = found.unit(row.metric)
    quality = quality_pattern(found.results.study, row.metric, row.scale)
    return {
        "curve": _name(found, row),
        "anchor": row.anchor_variant,
        "metric": row.metric,
        "BD-rate %": figure(row.bd_rate_percent, "+.2f"),
        "95 % interval": _interval(row.bd_rate_percent_low, row.bd_rate_percent_high, "+.2f"),
        "median": figure(row.bd_rate_percent_median, "+.2f"),
        **speed_cells(row),
        "BD-quality": figure(row.bd_quality, quality) + f" {unit}" * bool(unit and row.n_quality),
        "its interval": _interval(row.bd_quality_low, row.bd_quality_high, quality),
        "images": f"{row.n} of {row.of}" + f" ({row.n_quality})" * int(row.n_quality != row.n),
        "overlap": figure(row.overlap, ".0%"),
        "qualities": interval(row.quality_low, row.quality_high, ".3g"),
    }


def _table(found: Findings, split: str, rows: pd.DataFrame) -> Table:
    rows = found.with_speeds(rows)
    shown = pd.DataFrame([_shown_row(found, row) for row in rows.itertuples()])
    note = f"{found.conventions()} Means over images, with 95 % bootstrap intervals"
    note += ", which are too narrow with so few." if 1 < rows["n"].max() < 10 else "."
    if (rows["n"] != rows["n_quality"]).any():
        note += " A count in brackets is that of BD-quality."
    if (rows["best_of"] > 1).any():
        note += " The best of a grid was picked on these same images, which flatters it."
    return Table(
        "bd_summary_test" if split == TEST else "bd_summary",
        f"BD-rate and BD-quality against {found.title(found.anchor)} on {found.images_text(split)}",
        rows.assign(range=found.settings.range_text()),
        note,
        shown if shown["anchor"].any() else shown.drop(columns="anchor"),
    )


def means_table(found: Findings) -> Table:
    study = found.results.study
    title = f"{MEANS_TITLE} against {found.title(found.means_anchor)} on {found.images_text(TRAIN)}"
    note = f"{MEANS_METHOD} {found.conventions(of_means=True)}"
    note += " A published curve is taken to be the mean of the same images." * bool(study.curves)
    shown = shown_bd_of_means(study, found.means)
    if (remarks := found.means["reason"].fillna(found.means["warning"])).notna().any():
        shown["remark"] = remarks.fillna("").to_numpy()
    return Table("bd_of_means", title, found.means, note, shown, on_page=bool(study.curves))


def comparison(found: Findings) -> list[Part]:
    """Every curve against the anchor, image by image."""
    parts: list[Part] = []
    if len(found.headline):
        note = f"{found.conventions()} An image counts only if it has all seven."
        parts.append(
            Table("jpegai_mean", TITLE, found.headline, note, shown_means(found.results.study, found.headline))
        )
    for split, rows in found.summary.groupby("split", sort=False):
        lead = f"Mean BD-rate against {found.title(found.anchor)} on {found.images_text(split)}."
        if split == TRAIN:
            lead += " It is the change in bits at equal quality, so negative is better. Whiskers are 95 % intervals."
        parts += [lead, _bars(found, rows), _table(found, split, rows)]
    return parts


def answer_section(found: Findings, answer: list[Part]) -> Section:
    """`answer`, under all that bears on it."""
    study, gaps = found.results.study, estimate_gaps(found.results)
    parts: list[Part] = [" ".join([*conditions(study, found.results.run.images), *gap_sentences(gaps)])]
    parts += [*_notices(found), *answer]
    if len(gaps):
        parts.append(Table("estimate_gap", "Streams against estimated bits, in %", gaps, on_page=False))
    if not found.results.run.points:
        parts.append("No points are stored, so there is nothing to plot or compare.")
    elif not answer:
        parts.append("The study has one curve an image, so there is nothing to compare. Add a label for a BD table.")
    return Section("Result", parts)
