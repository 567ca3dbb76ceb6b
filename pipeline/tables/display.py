"""How results show in a notebook or at Python's prompt."""

from html import escape

import pandas as pd

from pipeline.study.conditions import conditions
from pipeline.tables.provenance import Run
from pipeline.tables.wording import MEANS_METHOD, MEANS_TITLE, figure, interval, listed_means, shown_bd_of_means
from pipeline.text.phrases import counted


def _overview(run: Run, bd: pd.DataFrame | None) -> tuple[list[str], pd.DataFrame | None]:
    """Sentences, and the BD table with the numbers that the command prints."""
    from pipeline.tables.summary import bd_summary

    study = run.resolved_study
    lines = [f"Study {study.name}: {counted(run.points, 'point')} on {counted(len(run.images), 'image')}."]
    if run.status in ("running", "stopped"):
        lines.append("The run has not finished.")
    if run.failures:
        lines.append(f"{counted(run.failures, 'parameter set')} failed; see .table('failures').")
    lines += [*conditions(study, run.images), *run.cautions]
    if bd is None or bd.empty:
        return [*lines, "There is no BD table."], None
    lines.append(
        f"BD against {study.anchor}, by {study.bd.method} over {study.bd.range_text()}; a negative BD-rate saves bits."
    )
    for column, verb in (("reason", "lack a value"), ("warning", "need care")):
        if count := bd[column].count():
            lines.append(f"{count:,} of {len(bd):,} comparisons {verb}, most often: {bd[column].mode()[0]}.")
    rows = [
        {
            "split": row.split,
            "curve": study.title(row.label, row.variant) + f", best of {row.best_of}" * int(row.best_of > 1),
            "anchor": study.title(row.anchor, row.anchor_variant),
            "metric": row.metric + " in dB" * (row.scale == "dB"),
            "BD-rate %": figure(row.bd_rate_percent),
            "95 % interval": interval(row.bd_rate_percent_low, row.bd_rate_percent_high),
            "BD-quality": figure(row.bd_quality, "+#.4g"),
            "images": f"{row.n} of {row.of}",
        }
        for row in bd_summary(run, bd).itertuples()
    ]
    table = pd.DataFrame(rows)
    return lines, table if bd["split"].nunique() > 1 else table.drop(columns="split", errors="ignore")


def _blocks(
    run: Run, bd: pd.DataFrame | None, means: pd.DataFrame | None
) -> list[tuple[list[str], pd.DataFrame | None]]:
    blocks = [_overview(run, bd)]
    if run.resolved_study.curves and means is not None and len(rows := listed_means(run.resolved_study, means)):
        remarks = [f"{text}." for text in pd.concat([rows["reason"], rows["warning"]]).dropna().unique()]
        blocks.append(([f"{MEANS_TITLE}. {MEANS_METHOD}", *remarks], shown_bd_of_means(run.resolved_study, rows)))
    return blocks


def as_text(run: Run, bd: pd.DataFrame | None, means: pd.DataFrame | None) -> str:
    return "\n\n".join(
        "\n".join(lines if table is None else [*lines, table.to_string(index=False)])
        for lines, table in _blocks(run, bd, means)
    )


def as_html(run: Run, bd: pd.DataFrame | None, means: pd.DataFrame | None) -> str:
    body = "".join(
        f"<p>{'<br>'.join(map(escape, lines))}</p>{'' if table is None else table.to_html(index=False)}"
        for lines, table in _blocks(run, bd, means)
    )
    # These classes keep MathJax from reading a dollar in a name as the start of a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
