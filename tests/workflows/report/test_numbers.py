"""A study's figures against SciPy, on images that differ."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.interpolate import PchipInterpolator

from evalpipe import write_report
from pipeline.compare.means import label_means
from pipeline.tables.hulls import hulls

pytestmark = pytest.mark.usefixtures("undrawn")
CODECS = (
    '[codecs.jpeg]\ncodec = "jpeg"\nquality = [5, 20, 50, 80, 95]\n[codecs.j2k]\ncodec = "jpeg2000"\nbpp = [0.2, '
    "0.5, 1, 2, 4]\n"
)


@pytest.mark.parametrize("limits", [(0, np.inf), (0.6, 1.2)])
def test_the_summary_is_the_mean_over_the_studys_rate_range(folder, photos, limits):
    for name in ("astronaut", "camera", "coffee"):
        Image.open(photos / f"{name}.png").crop((150, 100, 350, 220)).save(folder.path / "images" / f"{name}.png")
    results = folder.run(CODECS + f"[bd]\nrate_range = [{limits[0]}, {limits[1]}]\n" * bool(limits[0]))
    gains = []
    for _, points in results.points().sort_values("bpp").groupby("image"):
        curves = [points[points["label"] == label] for label in ("jpeg", "j2k")]
        low = np.log(max(limits[0], *(curve["bpp"].min() for curve in curves)))
        high = np.log(min(limits[1], *(curve["bpp"].max() for curve in curves)))
        anchor, test = (PchipInterpolator(np.log(one["bpp"]), one["psnr"]).integrate(low, high) for one in curves)
        gains.append((test - anchor) / (high - low))
    write_report(results)
    row = pd.read_csv(folder.report / "bd_summary.csv").iloc[0]
    assert abs(np.mean(gains) - np.median(gains)) > 0.01
    assert (row["bd_quality"], row["bd_quality_median"]) == pytest.approx((np.mean(gains), np.median(gains)))
    assert row["bd_rate_percent"] == pytest.approx(results.table("bd")["bd_rate_percent"].mean())


def test_ladders_are_averaged_at_nine_equal_rates(folder):
    folder.images("a", "b", side=96)
    results = folder.run('[codecs.x]\ncodec = "ltw"\n')
    curves = [own.dropna(subset="psnr").sort_values("bpp") for _, own in results.points().groupby("image")]
    rates = np.geomspace(max(own["bpp"].min() for own in curves), min(own["bpp"].max() for own in curves), 9)
    scores = np.mean([PchipInterpolator(np.log(own["bpp"]), own["psnr"])(np.log(rates)) for own in curves], axis=0)
    study = results.study
    np.testing.assert_allclose(
        label_means(results, study.labels[0], "train", study.metrics[0], [""]).of(""), [rates, scores]
    )
    two = replace(
        curves := results.curves("x"),
        rate=curves.rate[:, 2:6:3],
        quality={"psnr": curves.quality["psnr"][:, 2:6:3]},
        lossless=None,
        yardsticks={"psnr": np.array(["none", "420", "420"], object)},
    )
    means = label_means(
        SimpleNamespace(curves=lambda *_: two), study.labels[0], "train", study.metrics[0], ["", "absent"]
    )
    assert (list(means.reasons), means.yardstick) == (["absent"], "420")


def test_single_points_meet_the_mean_curve_and_a_curve_that_failed_keeps_its_rows(folder):
    folder.images("a", "b", side=96)
    single = '[codecs.one]\ncodec = "jpeg"\nquality = 40\nprogressive = [false, true]\n'
    failing = '[codecs.never]\ncodec = "ltw"\nbpp = [1e-4, 2e-4]\nxi = [0.1, 0.2]\n'
    results = folder.run(CODECS + single + failing)
    means = results.points().groupby(["label", "variant", "quality"])[["bpp", "psnr"]].mean()
    anchor, points = means.loc["jpeg"], means.loc["one"]
    expected = 100 * (
        points["bpp"] / np.exp(PchipInterpolator(anchor["psnr"], np.log(anchor["bpp"]))(points["psnr"])) - 1
    )
    found = results.table("bd_of_means").query("label == 'one'").sort_values("variant")["bd_rate_percent"]
    assert list(found) == pytest.approx(list(expected)) and found.nunique() == 2
    never = results.table("bd").query("label == 'never'")
    assert list(never["reason"]) == ["no points on this image"] * 4


def test_a_hull_keeps_what_is_known_of_its_members(folder):
    folder.images("a", side=64)
    hull = '[codecs.x]\ncodec = "ltw"\nstep = [0.01, 4, 8, 16]\nxi = [0.1, 0.4]\noptions.hull = ["xi"]\n'
    results = folder.run(hull)
    members = replace(results.member_curves("x"), yardsticks={"psnr": np.array(["", "420", "420"], object)})
    pooled = hulls(members, results.study, "x")
    assert (pooled.lossless.sum(axis=1).tolist(), pooled.yardsticks["psnr"].tolist()) == ([0, 2], ["", "420"])


def test_a_single_point_on_other_planes_than_the_anchor_gets_no_difference(folder):
    folder.images("a", side=96)
    single = '[codecs.one]\ncodec = "jpeg"\nquality = 40\noptions.pixel_format = "yuv420p"\n'
    row = folder.run(CODECS + single).table("bd").query("label == 'one'").iloc[0]
    assert np.isnan(row["bd_rate_percent"]) and "different planes" in row["reason"]
