"""The paper's Tables I to IV and its scatter plots, beside ours."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from codec.ltw.auto.predictors import DEFAULT_PREDICTOR, ESTIMATORS, Formula, load_predictor
from metrics.bjontegaard import bootstrap_interval
from pipeline.compare.bd import compare_rows
from pipeline.store.schema import TEST
from pipeline.study.model import Label, Setting, variant_name
from pipeline.tables.curves import Matrix
from pipeline.tables.results import Results
from workflows.papers import by_paper_name, published
from workflows.papers.adaptive.training import Trained
from workflows.papers.prediction import LEAST_IMAGES, Fit, automatic_labels, csf_of, predictors_file
from workflows.render.content import Plot, Table, with_interval
from workflows.tuning.optima import Optima
from workflows.tuning.sections import counted

VIF_RANGES = {"good": (0.3, 0.6), "excellent": (0.6, 0.83), "visually_lossless": (0.83, 1.0), "all": (0.3, 1.0)}
_EQUATION_6 = "published"


def _equation_6() -> Formula:
    return Formula.parse(str(load_predictor(_EQUATION_6, "2017")[0]))


def _table1(trained: Trained) -> Iterator[Table]:
    def best(model: str) -> list[float]:
        return [setting["xi"] if setting else np.nan for setting in trained.by_model[model].settings]

    ours = pd.DataFrame(
        {"image": trained.optima.images} | {f"best_xi_{model}": best(model) for model in trained.by_model}
    )
    chosen = [setting["xi"] if setting else np.nan for setting in trained.optima.settings]
    yield Table("adaptive_table1", "Table I", ours[["image"]].assign(best_xi=chosen), on_page=False)
    compared = ours.merge(published("adaptive_table1").rename(columns={"best_xi": "best_xi_published"}), how="left")
    note = (
        f"Label {trained.optima.space.label.name}, {np.isfinite(chosen).sum()} of {len(chosen)} images. The rational "
        f"model (Eq. 5) leaves out {trained.poles} curves that have a pole among their rates or too few points."
    )
    yield Table("adaptive_table1_compared", "Table I: each image's best ξ", compared, note)


def _errors(trained: list[Trained]) -> Table:
    theirs = published("adaptive_table2").set_index("predictor")["mean_error"]
    rows = []
    for one in trained:
        if fit := one.fit:
            for name, predictor in fit.predictors.items():
                errors = fit.error(predictor.fitted), fit.error(predictor.held_out)
                rows.append((csf_of(one.optima), name, *errors, theirs[name], len(fit.images)))
            error = fit.error(fit.images["petw_bpp"].map(_equation_6()).to_numpy())
            rows.append((csf_of(one.optima), "Eq. 6 as published", np.nan, error, np.nan, len(fit.images)))
    frame = pd.DataFrame(rows, columns=["csf", "predictor", "fitted", "left_out", "paper_fitted", "images"])
    note = (
        "Mean absolute error in ξ: of the fit on its own images, as the paper gives it, and on each image left out of "
        f"the fit. A fit needs {LEAST_IMAGES} images."
    )
    formats = dict.fromkeys(["fitted", "left_out", "paper_fitted"], ".3f")
    return Table("adaptive_errors", "Table II: errors of the predictors", frame, note, formats=formats)


def _scatter(fit: Fit) -> Plot:
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    theirs = fit.images.merge(published("adaptive_table1"))
    for name, panel in zip(ESTIMATORS, figure.subplots(1, 3, sharey=True), strict=True):
        x = np.linspace(fit.images[name].min(), fit.images[name].max())
        panel.plot(x, list(map(Formula.parse(str(fit.predictors[name].value)), x)), color="C0", label="our fit")
        panel.scatter(fit.images[name], fit.images["best"], s=14, color="C0", label="our best ξ")
        if name == "petw_bpp":
            panel.plot(x, list(map(_equation_6(), x)), color="C1", label="Eq. 6")
        if len(theirs):
            panel.scatter(theirs[name], theirs["best_xi"], s=18, color="C1", marker="x", label="the paper's best ξ")
        panel.set(xlabel=name.replace("_", " "), ylabel="ξ")
    panel.legend()
    return Plot("adaptive_estimators", "After Figures 3 to 5: the best ξ against our values of each estimator.", figure)


def training_parts(trained: list[Trained]) -> list[Table | Plot]:
    """The first grid of the study stands for the paper's."""
    return [*_table1(trained[0]), _errors(trained), *([_scatter(trained[0].fit)] if trained[0].fit else [])]


def _savings(results: Results, label: Label, setting: Setting, against: Setting, vif_range: str) -> Matrix:
    """By test image: the BD-rate against a curve of the anchor, negated."""
    study = results.study
    test, anchor = results.curves(label.name, TEST), results.curves(study.anchor, TEST)
    settings = study.bd.model_copy(update={"quality_range": {"vif": VIF_RANGES[vif_range]}})
    metric = next(metric for metric in study.metrics if metric.name == "vif")
    rows = anchor.rows([variant_name(against)])[:, 0], test.rows([variant_name(setting)])[:, 0]
    return -compare_rows(anchor, rows[0], test, rows[1], metric, settings)["bd_rate_percent"]


def _by_image(results: Results, trained: Trained, fit: Fit) -> pd.DataFrame:
    study, grid = results.study, trained.optima.space.label
    anchor, theirs = study.label(study.anchor), automatic_labels(study)[0]
    curves = {name: (grid, {"xi": predictor.value}) for name, predictor in fit.predictors.items()}
    candidates: dict[str, tuple[Label, Setting]] = {**curves, _EQUATION_6: (theirs, theirs.counterpart(grid, {}))}
    references = {"added": anchor.counterpart(grid, {}), "total": anchor.counterpart(grid, {"csf": "none"})}
    return pd.concat(
        pd.DataFrame(
            {"image": results.curves(anchor.name, TEST).images, "csf": csf_of(trained.optima), "predictor": name}
            | {"range": vif_range}
            | {kind: _savings(results, *curve, against, vif_range) for kind, against in references.items()}
        )
        for name, curve in candidates.items()
        for vif_range in VIF_RANGES
    )


def _summary(by_image: pd.DataFrame, coverage: str) -> Table:
    rows = []
    for keys, group in by_image.groupby(["csf", "predictor", "range"], sort=False):
        low, high = bootstrap_interval(group["added"].to_numpy())
        rows.append(
            (*keys, group["added"].mean(), low, high, group["total"].mean(), group["added"].count(), len(group))
        )
    frame = pd.DataFrame(
        rows, columns=["csf", "predictor", "range", "added", "added_low", "added_high", "total", "n", "of"]
    )
    cells = frame.assign(cell=with_interval(frame, "added", "+.2f") + ", " + counted(frame))
    shown = cells.pivot_table("cell", ["csf", "predictor"], "range", "first", sort=False).reset_index()
    note = (
        f"Rate saved in % (the BD-rate, negated) against ξ = 0.375 with the same weights, on {coverage}, with 95 % "
        "bootstrap intervals. VIF ranges: good 0.3 to 0.6, excellent to 0.83, visually lossless above, all from 0.3."
    )
    return Table("adaptive_savings", "Savings on the test images", frame, note, shown)


def _tables_3_and_4(by_image: pd.DataFrame) -> Table:
    theirs = published("adaptive_table3_4")
    ours = by_paper_name(by_image[by_image["csf"] == by_image["csf"].iloc[0]], theirs["image"])
    frame = theirs.rename(columns={"added": "added_published", "total": "total_published"})
    for name, suffix in ((_EQUATION_6, "_eq6"), ("petw_bpp", "_our_fit")):
        side = ours[ours["predictor"] == name].set_index(["image", "range"])[["added", "total"]]
        frame = frame.join(side.add_suffix(suffix), on=["image", "range"])
    note = "In %. Added: against ξ = 0.375 with the same weights. Total: against ξ = 0.375 without weights, as S-LTW."
    formats = dict.fromkeys(frame.columns[2:], ".2f")
    return Table("adaptive_table3_4_compared", "Tables III and IV", frame, note, formats=formats, on_page=len(ours) > 0)


def held_out_tables(results: Results, trained: list[Trained]) -> list[Table]:
    """The predictor `vif` is our best fit by leave-one-out, unless Eq. 6 saves more on the test images."""
    fitted = [(one, one.fit) for one in trained if one.fit]
    by_image = [_by_image(results, *pair) for pair in fitted] if results.images(TEST) else []
    rows: list[tuple[str, Optima, Setting]] = []
    for index, (one, fit) in enumerate(fitted):
        ours = fit.best_of(ESTIMATORS)
        winner = ours.value
        if by_image:
            saved = by_image[index].query("range == 'all'").groupby("predictor")["added"].mean()
            winner = str(_equation_6()) if saved[_EQUATION_6] > saved[ours.name] else winner
        named = {DEFAULT_PREDICTOR: winner} | {name: fit.predictors[name].value for name in ESTIMATORS}
        rows += [(name, one.optima, {"xi": value}) for name, value in named.items()]
    tables = [predictors_file(rows)]
    if by_image:
        table = pd.concat(by_image)
        coverage = results.run.coverage.get(TEST) or f"{len(results.images(TEST))} images"
        tables = [_summary(table, coverage), _tables_3_and_4(table), *tables]
        tables.append(Table("adaptive_savings_by_image", "Savings by image", table, on_page=False))
    return tables
