"""Writing a study's report."""

from pathlib import Path

from pipeline.results import Results
from pipeline.study import BdSettings
from workflows.analyses import extra_sections
from workflows.report.answer import answer_section
from workflows.report.files import PAGE, encoded, exports, replace_report
from workflows.report.findings import Findings, counted, find
from workflows.report.page import render_page
from workflows.report.style import figure_style


def _subtitle(found: Findings) -> str:
    run, study = found.results.run, found.results.study
    facts = [*map(found.images_text, found.results.splits), counted(run.points, "point"), f"{run.started:%Y-%m-%d}"]
    return " · ".join(filter(None, [study.description.removesuffix("."), *facts]))


def write_findings(found: Findings) -> Path:
    results = found.results
    with figure_style():
        sections = [answer_section(found), *extra_sections(results)]
    files = exports(sections)
    files[PAGE] = encoded(render_page(results.study.name, _subtitle(found), sections, files))
    folder = results.folder.root / "reports" / results.study.name
    replace_report(folder, files)
    return folder / PAGE


def write_report(results: Results, *, anchor: str | None = None, bd: BdSettings | None = None) -> Path:
    """Write DIR/reports/STUDY from the stored tables alone, and return the path of its page.

    The anchor and the BD settings are the study's unless given.
    """
    return write_findings(find(results, anchor, bd))
