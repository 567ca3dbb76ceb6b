"""What a night tells people and programs: JSON, JUnit XML, Markdown, a page and the console."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.store.folder import ResultFolder
from pipeline.study.thresholds import NightlySettings
from workflows.nightly.history import COMPARISON_SCHEMA
from workflows.nightly.outputs.junit import junit_xml
from workflows.nightly.outputs.sections import curve_table, cut_note, page_sections, since_lines, tonight_sections
from workflows.nightly.record import BAD, FORMAT_VERSION, VERDICT_WORDS, Night
from workflows.nightly.verdict.judgement import Judgement
from workflows.render.console import print_table, printable
from workflows.render.content import Notice, Table
from workflows.render.files import encoded
from workflows.render.markdown import markdown_table, markdown_text
from workflows.render.page import render_page
from workflows.render.style import figure_style

_FILES = {"json": "nightly.json", "junit": "junit.xml", "markdown": "summary.md", "html": "index.html"}
_MOST_SUMMARY_CHARACTERS = 200
_MOST_FINDINGS_PRINTED = 20


def output_paths(folder: ResultFolder, study: str) -> dict[str, Path]:
    return {kind: folder.root / "reports" / study / "nightly" / name for kind, name in _FILES.items()}


def summary_of(night: Night, judgement: Judgement) -> str:
    """One line, fit for the subject of a mail."""
    bad = [finding for finding in judgement.findings if finding.level in BAD]
    if night.verdict == "accepted":
        detail = "This run replaces the old one." if night.baseline else "This first run is now the baseline."
    elif bad:
        detail = " ".join(str(bad[0]).split())
        if len(detail) > _MOST_SUMMARY_CHARACTERS:
            detail = detail[:_MOST_SUMMARY_CHARACTERS] + "..."
        detail += f" ({len(bad) - 1} more)" * (len(bad) > 1)
    else:
        count = sum(curve.images_compared for curve in judgement.curves)
        detail = f"All {count:,} comparisons are within the limits"
        detail += ", with improvements." if any(one.level == "improvement" for one in judgement.findings) else "."
    detail += "".join(f" But {one.message}" for one in judgement.findings if one.kind == "unbuilt")
    return printable(f"{night.study}: {VERDICT_WORDS[night.verdict]}. {detail}")


def _records(rows: pd.DataFrame | None) -> list[dict[str, Any]]:
    if rows is None:
        return []
    rows = rows[COMPARISON_SCHEMA.names]
    return list(rows.astype(object).where(rows.notna(), None).to_dict("records"))


def as_json(night: Night, judgement: Judgement, settings: NightlySettings, baseline: Path) -> bytes:
    limits = settings.model_dump(
        exclude={"baseline", "codec_checkout", "keep_nights", "on_failure", "on_failure_timeout_seconds"}
        | {"update", "build", "build_timeout_seconds"}
    )
    limits |= {"mean_loss_percent": settings.loss_limit_percent, "part_bd_rate_percent": settings.part_limit_percent}
    fields = {
        "format_version": FORMAT_VERSION,
        **night.model_dump(mode="json", exclude={"trend", "first_without_pass"}),
        "baseline_file": str(baseline),
        "limits": limits,
        "findings": [finding.model_dump() for finding in judgement.findings],
        "curves": [curve.model_dump() for curve in judgement.curves],
        "times": [time.model_dump() for time in judgement.times],
        "comparisons": _records(judgement.comparisons),
    }
    return json.dumps(fields, indent=2, allow_nan=False).encode() + b"\n"


def markdown(night: Night, judgement: Judgement, settings: NightlySettings) -> str:
    blocks = [f"# Nightly regression of {markdown_text(night.study)}: {VERDICT_WORDS[night.verdict]}"]
    for section in tonight_sections(night, judgement, settings):
        blocks.append(f"## {section.title}")
        for part in section.parts:
            if isinstance(part, Table):
                blocks += [markdown_table(part).rstrip()]
            else:
                blocks.append(markdown_text(part.text if isinstance(part, Notice) else str(part)))
    return "\n\n".join(blocks) + "\n"


def _write(folder: ResultFolder, night: Night, kind: str, content: bytes) -> None:
    with folder.replacing(output_paths(folder, night.study)[kind]) as file:
        file.write(content)


def write_verdict(
    folder: ResultFolder, night: Night, judgement: Judgement, settings: NightlySettings, baseline: Path
) -> None:
    _write(folder, night, "json", as_json(night, judgement, settings, baseline))
    _write(folder, night, "junit", junit_xml(night, judgement))
    _write(folder, night, "markdown", encoded(markdown(night, judgement, settings)))


def write_page(folder: ResultFolder, nights: Sequence[Night], judgement: Judgement, settings: NightlySettings) -> None:
    """The last of `nights` is tonight."""
    night = nights[-1]
    title = f"Nightly regression of {night.study}: {VERDICT_WORDS[night.verdict]}"
    with figure_style():
        sections = page_sections(nights, judgement, settings)
    page = render_page(title, f"{night.time:%Y-%m-%d %H:%M} UTC", sections)
    _write(folder, night, "html", encoded(page))


def print_night(night: Night, judgement: Judgement, baseline: Path, page: Path) -> None:
    if judgement.curves:
        table = curve_table(judgement)
        print_table(list(table.columns), table.to_numpy().tolist(), text_columns=4)
        print(cut_note(len(judgement.curves)).strip())
    lines = [f"{VERDICT_WORDS.get(one.level, one.level)}: {one}" for one in judgement.findings[:_MOST_FINDINGS_PRINTED]]
    if (rest := len(judgement.findings) - len(lines)) > 0:
        lines.append(f"... and {rest} more findings in {page.with_name(_FILES['json'])}")
    lines += [*since_lines(night), f"Baseline: {baseline}", f"Page: {page}", night.summary]
    print(printable("\n".join(lines)), flush=True)
