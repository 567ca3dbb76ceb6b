"""Martínez-Rach et al., "Adaptive dead zone estimation for wavelet based encoder"."""

from pipeline.store.schema import TRAIN
from pipeline.study.model import Setting, Study, value_text
from pipeline.tables.results import Results
from workflows.papers.adaptive.tables import held_out_tables, training_parts
from workflows.papers.adaptive.training import train
from workflows.papers.prediction import PointsOf, automatic_labels
from workflows.render.content import Section
from workflows.tuning.space import CurvesOf, spaces


def check(study: Study) -> list[str]:
    problems = []
    tuned = spaces(study)
    if not tuned or any(space.tuned != ("xi",) or space.label.codec != "ltw" or space.by for space in tuned):
        problems.append("it needs ltw labels whose grid is over xi alone.")
    weights = [csf for space in tuned for csf in space.label.values("csf")]
    if len(set(weights)) < len(weights):
        problems.append("it needs another csf for each grid. Try another delta in a study of its own.")
    for label, xi in ((study.label(study.anchor), 0.375), *((one, "auto") for one in automatic_labels(study)[:1])):
        if label.values("xi") != {value_text(xi)} or not {*weights, "none"} <= label.values("csf"):
            problems.append(f'it needs {label.name} to have xi = {xi}, with csf = "none" and that of each grid.')
    if "vif" not in {metric.name for metric in study.metrics} or study.tuning.ranges:
        problems.append("it needs the metric vif, and no rate ranges in [tuning].")
    if [label.fixed.get("predictor") for label in automatic_labels(study)][:1] != ["published"]:
        problems.append('it needs a label with xi = "auto" and predictor = "published".')
    return problems


def held_out_settings(study: Study, curves_of: CurvesOf, points_of: PointsOf) -> list[tuple[str, Setting]]:
    """Every fitted predictor runs on the test images."""
    return [
        (trained.optima.space.label.name, {"xi": predictor.value})
        for trained in train(study, curves_of, points_of)
        for predictor in (trained.fit.predictors.values() if trained.fit else ())
    ]


def sections(results: Results) -> list[Section]:
    trained = train(results.study, results.curves, lambda label: results.points(label=label, split=TRAIN))
    introduction = (
        'Our figures beside those of Martínez-Rach, López Granado, Piñol Peral and Pérez Malumbres, "Adaptive dead '
        "zone estimation for wavelet based encoder\". An image's best ξ has the lowest BD-rate in VIF against "
        f"{results.study.anchor}, with curves modelled by {results.study.report.vif_model}. The paper states no δ."
    )
    return [
        Section("The adaptive dead zone", [introduction, *training_parts(trained), *held_out_tables(results, trained)])
    ]
