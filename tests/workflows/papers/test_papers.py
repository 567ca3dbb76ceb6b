import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from codec.ltw.auto.predictors import ESTIMATORS, Formula
from metrics import InputError
from pipeline import load_study
from workflows import run_study
from workflows.papers.prediction import fit_predictors
from workflows.studies.bundled import bundled_studies

pytestmark = pytest.mark.usefixtures("inline")


def run_bundled(project, evalpipe, name, changes, *options):
    """A bundled study, cut down, on six small training images and one test image."""
    for index, stem in enumerate(["a", "b", "c", "d", "kodim01", "Lena512"]):
        project.image(f"images/{stem}.png", index, size=96)
    project.image("test/barbara.png", 8, size=96)
    text = bundled_studies()[name].read_text() + "crops = 0\n"
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    project.study.write_text(text)
    done = evalpipe(*project.arguments, "--images", project.folder / "images", *options)
    assert done.status == 0, done.err
    return lambda table: pd.read_csv(project.results / "reports" / name / f"{table}.csv")


def test_left_out_errors_are_those_of_fits_without_the_image():
    x = np.array([1.0, 2, 3, 4, 5, 6])
    y = 0.1 + 0.2 * np.log(x)
    y[2] += 0.3
    label = SimpleNamespace(constants={"csf": "none"})
    optima = SimpleNamespace(
        images=list("abcdef"), settings=[{"xi": v} for v in y], mode={}, space=SimpleNamespace(label=label)
    )
    estimators = pd.DataFrame({"image": optima.images, "csf": "none"} | dict.fromkeys(ESTIMATORS, x))
    fit = fit_predictors(optima, "xi", estimators)
    assert fit.predictors["symbol_entropy"].held_out[2] == pytest.approx(y[2] - 0.3, abs=1e-3)
    assert fit.predictors["mean"].held_out[0] == pytest.approx(y[1:].mean())
    assert fit.predictors["petw_bpp"].fitted == pytest.approx(np.polyval(np.polyfit(x, y, 2), x), abs=1e-3)
    assert fit_predictors(optima, "xi", estimators[:4]) is None


def test_adaptive_fits_predictors_that_the_codec_loads(project, evalpipe, tmp_path):
    coarse = {
        "from = -0.5, to = 1, by = 0.01": "from = 0.2, to = 0.6, by = 0.1",
        "from = -0.5, to = 1, by = 0.05": "from = 0.2, to = 0.6, by = 0.2",
    }
    table = run_bundled(project, evalpipe, "adaptive", coarse, "--test-images", project.folder / "test")
    optima = project.table("optima").query("label == 'weighted'")
    assert table("adaptive_table1").to_numpy().tolist() == optima[["image", "xi"]].to_numpy().tolist()
    assert table("adaptive_table1_compared").set_index("image")["best_xi_published"].dropna().to_dict() == {
        "kodim01": 0.34
    }

    # The report's saving for Eq. 6 is the BD table's, and the codec takes from the file the ξ that the study ran.
    saved = table("adaptive_savings").query("predictor == 'published' and range == 'all'")["added"]
    bd = project.table("bd").query("split == 'test' and label == 'published'")["bd_rate_percent"]
    assert list(saved) == pytest.approx(list(-bd))
    formula = table("predictors").query("predictor == 'petw_bpp' and csf == '2017'")["xi"].item()
    point = project.table("points").query("label == 'weighted' and variant == 'xi=' + @formula").iloc[-1]
    assert point["xi"] == Formula.parse(formula)(point["petw_bpp"])
    file = project.results / "reports/adaptive/predictors.csv"
    options = ["--xi", "auto", "--predictor", "petw_bpp", "--predictor-file", file, "--csf", 2017, "--json"]
    encoded = evalpipe("encode", project.folder / "test/barbara.png", tmp_path / "s", "--step", point["step"], *options)
    assert json.loads(encoded.out)["size_bytes"] == point["size_bytes"]


def test_peltw_sets_its_savings_beside_the_papers(project, evalpipe):
    table = run_bundled(project, evalpipe, "peltw", {"0.125, 0.25, ": ""})
    bd = project.table("bd").query("label == 'pe_ltw' and metric == 'vif'").set_index("image")["bd_rate_percent"]
    assert table("peltw_savings")["saving_percent"][1] == pytest.approx(-bd.mean())
    lena = table("peltw_savings_compared").set_index("image").loc["lena"]
    assert (lena["saving_vs_openjpeg_percent"], lena["saving_vs_kakadu_percent"]) == pytest.approx(
        (-bd["Lena512"], 13.87)
    )
    assert (table("peltw_times").set_index("bpp").loc[[1, 0.5]] > 0).all(axis=None)


def test_deadzone_measures_the_gap_that_prediction_closes(project, evalpipe):
    small = {
        "from = -0.25, to = 1, by = 0.01": "from = 0.1, to = 0.5, by = 0.1",
        "from = 0, to = 1, by = 0.1": "from = 0.3, to = 0.4, by = 0.1",
        '"psnr", "ms_ssim_vqmt", "psnr_hvs_m"': '"psnr"',
        "L = [0.06, 0.5], M = [0.5, 1], H = [1, 1.5], ": "",
    }
    table = run_bundled(
        project, evalpipe, "deadzone", small, "--test-images", project.folder / "test", "--full-test-grid"
    )
    gap = table("deadzone_prediction")
    loss = project.table("gains").query("against == '(own optimum)'")["area_saving_percent"].to_numpy()
    assert list(gap["optimum"][:2]) == pytest.approx(100 - 100 / (1 - loss / 100))
    assert gap["prediction"].iloc[-1] == pytest.approx(gap["prediction"][:2].mean())
    assert list(table("predictors")["predictor"]) == ["psnr/VH"] * 2


@pytest.mark.parametrize(
    ("name", "old", "new", "need"),
    [
        ("adaptive", 'csf = "2017"', 'csf = "none"', "another csf for each grid"),
        ("adaptive", "xi = 0.375", "xi = 0.5", "reference to have xi = 0.375"),
        ("deadzone", '"2017"]\nxi = {', '"2013"]\nxi = {', "each csf that the grid has"),
    ],
)
def test_a_study_that_would_be_compared_unlike_the_paper_is_refused(project, name, old, new, need):
    project.study.write_text(bundled_studies()[name].read_text().replace(old, new))
    with pytest.raises(InputError, match=need):
        run_study(load_study(project.study), project.results)
