"""Martínez-Rach et al., "Optimizing the image R/D coding performance by tuning quantization parameters"."""

from pipeline.study.model import Setting, Study
from pipeline.tables.results import Results
from workflows.papers.deadzone.figures import area_plots
from workflows.papers.deadzone.prediction import predicted_settings, prediction_tables
from workflows.papers.deadzone.tables import BASELINES, paper_tables
from workflows.papers.prediction import PointsOf
from workflows.render.content import Section
from workflows.tuning.space import CurvesOf, baselines, spaces


def check(study: Study) -> list[str]:
    problems = []
    tuned = spaces(study)
    if len(tuned) != 1 or not set(tuned[0].tuned) <= {"xi", "delta"} or not set(tuned[0].by) <= {"csf"}:
        problems.append("it needs one label with a grid over xi and delta, and at most csf as a mode.")
    if not set(BASELINES) <= {label.name for label in baselines(study)}:
        problems.append('it needs against = ["usq", "usdzq"] in [tuning].')
    elif tuned and any(tuned[0].label.values("csf") - study.label(name).values("csf") for name in BASELINES):
        problems.append("it needs usq and usdzq with each csf that the grid has.")
    if not study.tuning.ranges:
        problems.append("it needs rate ranges in [tuning], as in ranges = { M = [0.5, 1] }.")
    return problems


def held_out_settings(study: Study, curves_of: CurvesOf, points_of: PointsOf) -> list[tuple[str, Setting]]:
    """The predictions run on the test images where the grid does, since they are judged against its optima."""
    predicted = predicted_settings(study, curves_of, points_of) if study.tuning.full_test_grid else []
    return [(optima.space.label.name, setting) for optima, setting in predicted]


def sections(results: Results) -> list[Section]:
    introduction = (
        'Our figures beside those of Martínez-Rach, Piñol, López-Granado and Malumbres, "Optimizing the image R/D '
        'coding performance by tuning quantization parameters". Its rate saving is the area saving, not the '
        "logarithmic BD-rate; its MS-SSIM is ms_ssim_vqmt. Intervals are 95 % bootstrap intervals over images."
    )
    return [
        Section(
            "The dead-zone paper",
            [introduction, *paper_tables(results), *area_plots(results), *prediction_tables(results)],
        )
    ]
