"""Writing a study's report. A section is a function that returns a `Section`, and is listed here."""

import textwrap
from dataclasses import replace
from pathlib import Path

from pipeline.store.schema import TRAIN
from pipeline.tables.honesty import estimated_rates
from pipeline.tables.results import Results
from pipeline.text.phrases import counted
from workflows.papers.analyses import extra_sections
from workflows.render.content import Part, Plot, Section, Table
from workflows.render.files import PAGE, encoded, exports, replace_report
from workflows.render.page import render_page
from workflows.render.style import figure_style
from workflows.report.answer import answer_section, comparison, means_table
from workflows.report.explorer import explorer
from workflows.report.findings import Findings, find
from workflows.report.images import crop_section, image_section
from workflows.report.paper import mean_plot, paper_tables
from workflows.report.plots import difference_plot
from workflows.report.provenance import provenance_section
from workflows.report.series import Series, chosen_series
from workflows.report.speed import speed_parts
from workflows.report.trouble import trouble_section
from workflows.report.winners import hull_section
from workflows.tuning.sections import tuning_answer


def _subtitle(found: Findings) -> str:
    run, study = found.results.run, found.results.study
    facts = [*map(found.images_text, found.results.splits), counted(run.points, "point"), f"{run.started:%Y-%m-%d}"]
    return " · ".join(filter(None, [study.description.removesuffix("."), *facts]))


def _curve_sections(found: Findings, series: dict[str, list[Series]]) -> list[Section]:
    if not series:
        return []
    means = [mean_plot(found, own, metric) for own in series.values() for metric in found.metrics]
    tables = [replace(table, on_page=False) for table in paper_tables(found)]
    tables += [means_table(found)] if len(found.means) and not found.results.study.curves else []
    differences = [difference_plot(found, own, metric) for own in series.values() for metric in found.metrics]
    lead = (
        "Where along the curve the bits are saved: the mean over images of the rate needed beyond the anchor's. "
        "A line is pale where only some of the images reach that quality, and ends where fewer than half do."
    )
    return [
        Section("Mean curves", [*sorted(filter(None, means), key=lambda part: isinstance(part, Plot)), *tables]),
        Section("R/D curves", explorer(found, series)),
        Section("Rate difference", [lead, *filter(None, differences)] if any(differences) else []),
        hull_section(found, series.get(TRAIN, [])),
    ]


def _findings_sections(found: Findings) -> list[Section]:
    """The study's answer, then its curves, then the rest."""
    results = found.results
    series = {split: own for split in results.splits if (own := chosen_series(found, split))}
    compared, speed = comparison(found), speed_parts(found, series.get(TRAIN, []))
    answer: list[Part] = [
        *tuning_answer(results),
        *[means_table(found)] * bool(results.study.curves and len(found.means)),
    ]
    if not answer:
        leads = results.study.varies_effort
        answer, compared, speed = ([*speed, *compared], [], []) if leads else (compared, [], speed)
    return [
        answer_section(found, answer),
        *_curve_sections(found, series),
        Section(f"Against {found.title(found.anchor)}", compared),
        Section("Speed", speed),
        *extra_sections(results),
        image_section(found),
    ]


def _with_estimates_marked(part: Part, found: Findings) -> Part:
    """A table or a figure is copied out of the report, and must say for itself that some rates are estimates."""
    study = found.results.study
    if not (sentence := estimated_rates(study)):
        return part
    if isinstance(part, Plot):
        part.figure.suptitle(
            textwrap.fill(sentence, round(18 * part.figure.get_figwidth())), fontsize=7.5, style="italic"
        )
        return replace(part, caption=f"{part.caption} {sentence}")
    if not isinstance(part, Table):
        return part
    names = part.frame[[name for name in ("label", "anchor", "against") if name in part.frame]]
    flags = names.isin([label.name for label in study.labels if label.rate_is_estimated]).any(axis=1)
    frame = part.frame.assign(rate_is_estimated=flags) if len(names.columns) else part.frame
    return replace(
        part,
        frame=frame,
        shown=part.frame if part.shown is None else part.shown,
        note=f"{part.note} {sentence}".strip(),
    )


def report_files(found: Findings, *, with_viewer: bool = False) -> dict[str, bytes]:
    """The page and all that it links to, by name."""
    with figure_style():
        sections = [
            Section(one.title, [_with_estimates_marked(part, found) for part in one.parts])
            for one in _findings_sections(found)
        ]
    sections += [crop_section(found), trouble_section(found), provenance_section(found.results)]
    files = exports(sections)
    files[PAGE] = encoded(
        render_page(
            found.results.study.name, _subtitle(found), sections, files, {"Pictures": "pictures"} if with_viewer else {}
        )
    )
    return files


def write_findings(found: Findings) -> Path:
    folder = found.results.folder.root / "reports" / found.results.study.name
    replace_report(folder, report_files(found))
    return folder / PAGE


def write_report(results: Results, *, anchor: str | None = None) -> Path:
    """Write DIR/reports/STUDY from the stored tables alone, and return the path of its page.

    The anchor is the study's unless given.
    """
    return write_findings(find(results, anchor))
