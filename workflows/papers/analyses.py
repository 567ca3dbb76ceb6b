"""The parts of a report that depend on the kind of study: tuning, and a paper's tables."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from metrics.core.errors import InputError, suggestion
from pipeline.study.model import Setting, Study
from pipeline.tables.results import Results
from pipeline.text.validation import refusal
from workflows.papers import ANALYSES

if TYPE_CHECKING:
    from workflows.papers.prediction import PointsOf
    from workflows.render.content import Section
    from workflows.tuning.space import CurvesOf


def _analysis(study: Study) -> ModuleType | None:
    name = study.report.analysis
    if name is not None and name not in ANALYSES:
        raise InputError(f"study {study.name}: report.analysis: there is no {name!r}. {suggestion(name, ANALYSES)}")
    return None if name is None else import_module(f"workflows.papers.{name}")


def check_analysis(study: Study) -> None:
    """Raise `InputError` if the study lacks what its analysis needs."""
    analysis = _analysis(study)
    if analysis and (problems := analysis.check(study)):
        subject = f"study {study.name} does not suit the analysis {study.report.analysis!r}"
        raise refusal(subject, problems, "Add what is missing, or remove 'analysis' from [report].")


def held_out_settings(study: Study, curves_of: "CurvesOf", points_of: "PointsOf") -> list[tuple[str, Setting]]:
    """The curves that the analysis wants on the test images, given the training results."""
    wanted = getattr(_analysis(study), "held_out_settings", None)
    return wanted(study, curves_of, points_of) if wanted else []


def extra_sections(results: Results) -> list["Section"]:
    """None for a run that did not reach its tables."""
    from workflows.tuning.sections import tuning_sections

    if results.table("estimates") is None:
        return []
    analysis = _analysis(results.study)
    return [*(analysis.sections(results) if analysis else []), *tuning_sections(results)]
