import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

from workflows.papers import published
from workflows.tuning.search import CodingSearch, GridSearch

pytestmark = pytest.mark.usefixtures("inline", "undrawn")

GRID = "cost = 0.01\na = { from = 0, to = 0.5, by = 0.1 }\nb = [0.2, 0.4, 0.6]"


@pytest.fixture
def tuned(project):
    """The toy codec is best at a = the first pixel / 100 and b = 0.4, and wastes twice the distance from there."""
    for index, (name, pixel) in enumerate({"images/a": 10, "images/b": 20, "images/c": 40, "test/t": 30}.items()):
        project.image(f"{name}.png", index, first_pixel=pixel)
    project.write(project.toy("plain", "times = 2"), project.toy("grid", GRID), keys='test_images = ["test"]')
    return project


def test_optima_estimate_and_held_out_gain_are_the_known_ones(tuned, evalpipe):
    assert evalpipe(*tuned.arguments).status == 0
    optima, estimate, gains = tuned.table("optima"), tuned.table("estimates").iloc[0], tuned.table("gains")
    assert optima[["image", "a", "b"]].to_numpy().tolist() == [["a", 0.1, 0.4], ["b", 0.2, 0.4], ["c", 0.4, 0.4]]
    assert (estimate["a"], estimate["b"], estimate["n"], estimate["of"]) == (0.23, 0.4, 3, 3)
    assert (estimate["a_low"], estimate["a_high"]) == pytest.approx((0.1, 0.4))
    assert list(gains.query("split == 'train'")["area_saving_percent"]) == pytest.approx([50] * 3)
    assert list(gains.query("split == 'test'")["area_saving_percent"]) == pytest.approx([100 - 50 * 1.14], abs=0.1)
    assert set(tuned.table("points").query("split == 'test' and label == 'grid'")["variant"]) == {"a=0.23, b=0.4"}


def test_the_full_test_grid_shows_what_the_estimate_loses(tuned, evalpipe):
    evalpipe(*tuned.arguments, "--full-test-grid")
    assert tuned.table("optima").query("split == 'test'")[["a", "b"]].to_numpy().tolist() == [[0.3, 0.4]]
    loss = tuned.table("gains").query("against == '(own optimum)'")
    assert list(loss["bd_rate_percent"]) == pytest.approx([14], abs=0.2)


def test_the_search_finds_the_same_optima_and_shares_its_points(tuned, evalpipe):
    evalpipe(*tuned.arguments, "--search")
    searched, calls = tuned.table("optima")[["image", "a", "b"]], len(tuned.calls())
    evalpipe(*tuned.arguments)
    pd.testing.assert_frame_equal(tuned.table("optima")[["image", "a", "b"]], searched)
    assert calls < len(tuned.calls()) == len(set(tuned.calls())) == (3 * 19 + 2) * 4


def test_a_curve_that_misses_a_range_cannot_win_it(tuned, evalpipe):
    tuned.study.write_text(tuned.study.read_text() + "[tuning]\nranges = { reached = [1.9, 2.1], beyond = [1, 90] }\n")
    assert evalpipe(*tuned.arguments).status == 0
    optima = tuned.table("optima").set_index("range")
    assert optima.loc["reached", "a"].notna().all()
    assert optima.loc["beyond", "a"].isna().all()
    assert optima.loc["beyond", "reason"].str.contains("covers").all()
    assert list(tuned.table("estimates")["n"]) == [3, 0]


def test_words_are_modes_beside_numbers(tuned, evalpipe):
    tuned.write(tuned.toy("plain"), tuned.toy("grid", 'a = [0.1, 0.4]\npreset = ["x", "y"]'))
    evalpipe(*tuned.arguments)
    assert tuned.table("estimates")[["mode", "a"]].to_numpy().tolist() == [["preset=x", 0.2], ["preset=y", 0.2]]


def test_a_test_image_from_the_training_set_is_pointed_out(tuned, evalpipe):
    tuned.image("test/again.png", 0, first_pixel=10)
    assert "not held out: again = a" in evalpipe(*tuned.arguments, "--dry-run").err


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("by_cost", [False, True])
def test_the_search_stays_under_a_tenth_of_the_papers_grid(seed, by_cost):
    random = np.random.default_rng(seed)
    xi, delta = random.permutation(np.linspace(-0.25, 1, 126)), np.linspace(0, 1, 11)
    peaks = np.c_[random.uniform(0.1, 0.5, 12), random.uniform(0.3, 0.5, 12)]
    quality = -((xi[:, None] - peaks[:, :1, None]) ** 2) - (delta - peaks[:, 1:, None]) ** 2
    quality = np.where(xi[:, None] > 0.9, np.nan, quality).reshape(12, -1)
    search = CodingSearch([xi, delta], 1) if by_cost else GridSearch([xi, delta], [True, True])
    wanted = search.start()
    while len(wanted):
        wanted = search.advance(quality)
    assert search.asked.sum() < (160 if by_cost else 138)
    assert not by_cost or search.asked.reshape(126, 11).any(axis=1).sum() <= 35
    found = np.nanmax(np.where(search.asked, quality, -np.inf), axis=1)
    assert found == pytest.approx(np.nanmax(quality, axis=1), abs=5e-4)


def test_the_dead_zone_analysis_writes_the_papers_tables(project, evalpipe):
    project.image("images/a.png", 0, size=176)
    project.image("test/t.png", 3, size=176)
    modes = 'codec = "ltw"\ncsf = ["2017", "none"]\n'
    project.write(
        f'analysis = "deadzone"\n[codecs.usq]\n{modes}quantizer = "usq"\n[codecs.usdzq]\n{modes}quantizer = "usdzq"\n',
        f"[codecs.grid]\n{modes}xi = [0, 0.25, 0.5]\ndelta = [0.4, 0.5]\n",
        '[tuning]\nagainst = ["usq", "usdzq"]\nranges = { M = [0.5, 1] }\n',
        keys='test_images = ["test"]\nmetrics = ["psnr", "ms_ssim_vqmt"]',
    )
    assert evalpipe(*project.arguments).status == 0
    report = project.results / "reports" / "mine"
    tables = {number: pd.read_csv(report / f"deadzone_table{number}.csv") for number in (2, 3, 5, 6)}
    for number, table in tables.items():
        assert list(table.columns) == list(published(f"deadzone_table{number}").columns)
        assert set(zip(table["metric"], table["mode"], strict=True)) == {
            (metric, mode) for metric in ("psnr", "ms_ssim") for mode in ("csf", "nocsf")
        }
    means = tables[2].groupby(["metric", "mode"])["xi"].mean()
    assert tables[3].set_index(["metric", "mode"])["xi"].to_dict() == pytest.approx(means.to_dict(), abs=0.006)
    # Both baselines are in the grid, so an image's optimum cannot lose to them.
    assert (tables[5][["gain_vs_usq", "gain_vs_usdzq"]] >= 0).all(axis=None)
    compared = pd.read_csv(report / "deadzone_table5_compared.csv").set_index(["metric", "mode"])
    assert compared.loc[("psnr", "nocsf"), "saving_vs_usq_percent_published"] == 7.43
    assert list(compared["n"]) == [3, 1, 3, 1]
    assert (report / "deadzone_figure3.svg").is_file()


def test_offline_and_without_images_the_dead_zone_study_says_what_to_do(evalpipe, tmp_path, monkeypatch):
    monkeypatch.setenv("EVALPIPE_DATA", str(tmp_path))
    done = evalpipe("run", "deadzone", "--results", tmp_path / "results")
    assert done.status == 2
    assert "evalpipe data kodak" in done.err
    assert "--images" in done.err


def test_the_full_study_is_planned_on_the_papers_sets(evalpipe, shared, tmp_path):
    data = shared / "data"
    arguments = ["--images", data / "kodak", "--test-images", data / "test116", "--results", tmp_path, "--dry-run"]
    done = evalpipe("run", "deadzone", *arguments)
    assert "23, and 84 test images" in done.out
    assert all(words in done.err for words in ("kodim24", "repeated test image", "is a version of kodim19"))


def test_an_image_that_turns_lossless_within_a_range_has_no_optimum_there(project, evalpipe):
    """At the step 1 the toy is lossless. The wasteful a = 0.9 alone has lossy points beyond the upper range."""
    project.image("images/a.png", 0, first_pixel=10)
    steps = (1, 4, 8, 16, 32)
    project.write(project.toy("plain", steps=steps), project.toy("grid", "a = [0.1, 0.9]", steps))
    evalpipe(*project.arguments, "--images", project.folder / "images/a.png")
    top = project.table("points").query("step == 4 and label == 'plain'")["bpp"].item()
    ranges = f"[tuning]\nranges = {{ lower = [{0.8 * top}, {0.9 * top}], upper = [{1.5 * top}, {2 * top}] }}\n"
    project.study.write_text(project.study.read_text() + ranges)
    evalpipe(*project.arguments, "--images", project.folder / "images/a.png")
    optima = project.table("optima").set_index("range")
    assert optima.loc["lower", "a"] == 0.1
    assert np.isnan(optima.loc["upper", "a"])
    assert "lossless" in optima.loc["upper", "reason"]


def test_a_gain_over_part_of_a_range_says_so(tuned, evalpipe):
    evalpipe(*tuned.arguments)
    top = tuned.table("points").query("step == 8 and label == 'grid' and split == 'test'")["bpp"].item()
    keys = 'test_images = ["test"]'
    ranges = f"[tuning]\nranges = {{ wide = [{0.8 * top}, {1.1 * top}] }}\n"
    tuned.write(tuned.toy("plain", steps=(8, 16, 32)), tuned.toy("grid", GRID), ranges, keys=keys)
    assert "1 of 1, 1 on part of the range" in evalpipe(*tuned.arguments).out


def test_a_mode_is_ranked_against_one_curve_of_the_baseline(tuned, evalpipe):
    """Each against its namesake, a = 0.9 would win: it wastes bits, but the baseline wastes more there."""
    grid = tuned.toy("grid", "a = [0.1, 0.9]\nb = 0.9")
    tuned.write(tuned.toy("plain", "a = [0.1, 0.9]"), grid, "[tuning]\nmodes = []\n", keys='anchor = "plain"')
    evalpipe(*tuned.arguments)
    assert list(tuned.table("optima")["a"]) == [0.1] * 3
    assert "plain (a=0.1)" in (tuned.results / "reports/mine/index.html").read_text()


def test_after_a_search_the_best_is_of_the_curves_that_ran_on_every_image(tuned, evalpipe):
    tuned.write(tuned.toy("plain"), tuned.toy("grid", "cost = 0.01\na = { from = 0, to = 1, by = 0.02 }"))
    printed = evalpipe(*tuned.arguments, "--search").out
    images = tuned.table("points").query("label == 'grid'").groupby("variant")["image"].nunique()
    assert images.min() < 3
    assert f"best of {(images == 3).sum()} " in printed


def test_the_mean_quality_of_an_optimum_has_its_metrics_own_sign(project, evalpipe):
    (project.folder / "mae.py").write_text(
        "from evalpipe import Metric\nclass Mae(Metric):\n    name, higher_is_better = 'mae', False\n"
        "    def prepare(self, reference):\n        return lambda y: abs(y.astype(float) - reference.samples).mean()\n"
    )
    labels = project.toy("plain", steps=(2, 4, 8, 16, 32, 64)), project.toy("grid", "b = [0.4, 0.5]")
    project.write(*labels, "[tuning]\nranges = { r = [1.9, 2.1] }\n", keys='metrics = ["psnr", "mae:Mae"]')
    assert evalpipe(*project.arguments).status == 0
    points, rates = project.table("points").sort_values("bpp"), np.linspace(1.9, 2.1, 2001)
    optima = project.table("optima")
    assert set(optima["metric"]) == {"psnr", "mae"}
    for row in optima.itertuples():
        own = points[(points["image"] == row.image) & (points["variant"] == row.variant)]
        expected = PchipInterpolator(np.log(own["bpp"]), own[row.metric])(np.log(rates)).mean()
        assert row.mean_quality == pytest.approx(expected, rel=1e-4)
    assert not project.table("gains")["warning"].astype("str").str.contains("part of").any()
