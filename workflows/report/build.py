"""Writing a study's report."""

from pathlib import Path

from pipeline.tables.results import Results
from pipeline.text.phrases import counted
from workflows.papers.analyses import extra_sections
from workflows.render.content import Section
from workflows.render.files import PAGE, encoded, exports, replace_report
from workflows.render.page import render_page
from workflows.render.style import figure_style
from workflows.report.answer import answer_section
from workflows.report.explorer import explorer
from workflows.report.findings import Findings, find
from workflows.report.images import crop_section, image_section
from workflows.report.plots import difference_plot, rd_plot
from workflows.report.provenance import provenance_section
from workflows.report.series import chosen_series
from workflows.report.trouble import trouble_section


def _subtitle(found: Findings) -> str:
    run, study = found.results.run, found.results.study
    facts = [*map(found.images_text, found.results.splits), counted(run.points, "point"), f"{run.started:%Y-%m-%d}"]
    return " · ".join(filter(None, [study.description.removesuffix("."), *facts]))


def _curve_sections(found: Findings) -> list[Section]:
    series = {split: own for split in found.results.splits if (own := chosen_series(found, split))}
    if not series:
        return []
    for_print = [rd_plot(found, next(iter(series.values())), metric) for metric in found.metrics]
    differences = [difference_plot(found, own, metric) for own in series.values() for metric in found.metrics]
    lead = (
        "Where along the curve the bits are saved: the mean over images of the rate needed beyond the anchor's. "
        "A line is pale where only some of the images reach that quality, and ends where fewer than half do."
    )
    return [
        Section("R/D curves", [*explorer(found, series), *filter(None, for_print)]),
        Section("Rate difference", [lead, *filter(None, differences)] if any(differences) else []),
    ]


def write_findings(found: Findings) -> Path:
    results = found.results
    with figure_style():
        sections = [answer_section(found), *extra_sections(results), *_curve_sections(found), image_section(found)]
    sections += [crop_section(found), trouble_section(found), provenance_section(results)]
    files = exports(sections)
    files[PAGE] = encoded(render_page(results.study.name, _subtitle(found), sections, files))
    folder = results.folder.root / "reports" / results.study.name
    replace_report(folder, files)
    return folder / PAGE


def write_report(results: Results, *, anchor: str | None = None) -> Path:
    """Write DIR/reports/STUDY from the stored tables alone, and return the path of its page.

    The anchor is the study's unless given.
    """
    return write_findings(find(results, anchor))
