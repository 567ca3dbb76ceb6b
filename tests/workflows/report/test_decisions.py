"""Targets, scales, hulls, speed, and the answers that they give."""

import io
import json
import re
import time

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.interpolate import PchipInterpolator

from codec.usage import metered, repeating
from evalpipe import query, write_report
from pipeline.compare.speed import on_pareto_front
from pipeline.tables.hulls import on_envelope
from pipeline.work.task import Task

JPEG = '[codecs.jpeg]\ncodec = "jpeg"\nquality = [5, 15, 40, 70, 90]\n'


@pytest.fixture(autouse=True)
def images(folder, photos):
    for name in ("astronaut", "coffee"):
        Image.open(photos / f"{name}.png").convert("L").crop((150, 100, 350, 236)).save(
            folder.path / "images" / f"{name}.png"
        )


def jpeg(image, quality):
    image.save(file := io.BytesIO(), "JPEG", quality=quality, optimize=True)
    return Image.open(file), len(file.getvalue())


def psnr(one, other):
    return 10 * np.log10(255**2 / np.mean((np.asarray(one, float) - np.asarray(other)) ** 2))


def test_targets_are_met_with_few_encodes_and_then_with_none(folder, inline):
    codecs = f"""{JPEG}
        [codecs.rates]
        codec = "jpeg"
        options.target = {{ bpp = [0.001, 1, 2] }}
        [codecs.scores]
        codec = "jxl"
        effort = 3
        options.target = {{ psnr = [30, 36] }}"""
    results = folder.run(codecs)
    rates, scores = results.points(label="rates"), results.points(label="scores")
    for row in rates.itertuples():
        image = Image.open(folder.path / "images" / f"{row.image}.png")
        best = min(
            abs(np.log(8 * jpeg(image, quality)[1] / 200 / 136 / row.search_target)) for quality in range(1, 101)
        )
        assert abs(np.log(row.bpp / row.search_target)) <= max(best + 1e-9, 0.01)
        assert row.target_reached == (row.search_target > 0.001)
    assert len(rates) == 6 and "rates cannot reach 2 of its 6 targets" in results.run.cautions[0]
    np.testing.assert_allclose(scores["psnr"], scores["search_target"], atol=0.1)
    assert results.run.computed_points - 10 <= 4 * 10
    inline.clear()
    pd.testing.assert_frame_equal(folder.run(codecs).points(label="rates"), rates)
    assert not inline


def test_a_scaled_point_is_what_pillow_gives(folder, evalpipe):
    results = folder.run(JPEG + JPEG.replace("s.jpeg", "s.small") + "options.scale = [1, 0.5]\n")
    assert results.run.computed_points == 20
    point = results.points(label="small", image="coffee", quality=70.0, scale=0.5).iloc[0]
    image = Image.open(folder.path / "images/coffee.png")
    small, size_bytes = jpeg(image.resize((100, 68), Image.LANCZOS), 70)
    large = small.resize(image.size, Image.LANCZOS)
    assert (point.bpp, point.psnr) == pytest.approx((8 * size_bytes / 200 / 136, psnr(image, large)), abs=1e-4)
    assert evalpipe("export", "--to", folder.path / "out", "--decoded", "--results", folder.results).status == 0
    assert np.array_equal(Image.open(folder.path / "out/small/coffee_scale=0.5_quality=70.decoded.png"), large)
    rescored = folder.run(JPEG + JPEG.replace("s.jpeg", "s.small") + "options.scale = 0.5\n", 'metrics = ["psnr_y"]')
    assert rescored.points(label="small", image="coffee", quality=70.0)["psnr_y"].item() == pytest.approx(point.psnr)


def test_an_envelope_drops_what_lies_under_a_better_curve():
    rate = np.array([[[1, 4, 16], [0.25, 2, 8]]], float)
    quality = np.array([[[30, 40, 50], [23, 31, 36]]], float)
    assert on_envelope(rate, quality).tolist() == [[True, True, True, True, False, False]]


def test_a_hull_is_one_curve_and_tuning_advises_no_setting_that_stops_short(folder):
    scaled = '[codecs.{}]\ncodec = "jpeg"\nquality = [2, 5, 15, 40, 70, 90]\noptions.scale = [1, 0.5]\n'
    codecs = (
        JPEG.replace("[5,", "[2, 5,") + scaled.format("each") + scaled.format("hull") + 'options.hull = ["scale"]\n'
    )
    results = folder.run(codecs, crops=1)
    bd = results.table("bd").set_index(["label", "variant", "image"])["bd_rate_percent"].sort_index()
    assert set(bd["hull"].index.get_level_values("variant")) == {""}
    assert (bd["hull", ""] < 0).all() and (bd["each", "scale=0.5"] < bd["each", "scale=1"]).all()
    assert set(results.table("optima")["variant"]) == {"scale=1"} and set(results.table("optima")["label"]) == {"each"}
    assert set(query("best-parameters", folder.results, {"label": "each"})["variant"]) == {"scale=1"}
    page = write_report(results).read_text()
    winners = pd.read_csv(folder.report / "hull_winners.csv").set_index("setting")
    assert winners.loc["scale=0.5", "bpp_low"] < winners.loc["scale=1", "bpp_low"]
    assert page.index("<h2>Mean curves") < page.index("<h2>Tuning") and "cannot be ranked with them" in page


def test_chroma_formats_are_names(folder):
    results = folder.run(JPEG + JPEG.replace("s.jpeg", "s.grid") + "subsampling = [420, 444]\n")
    estimates = results.table("estimates")
    assert estimates["subsampling"].item() in (420, 444) and "subsampling_low" not in estimates


def test_a_tuning_study_opens_on_its_answer(folder, photos):
    grid = '[codecs.grid]\ncodec = "ltw"\nxi = { from = 0, to = 0.6, by = 0.05 }\nstep = [4, 8, 16, 32]\n'
    results = folder.run(JPEG + grid, f'test_images = ["{photos}/camera.png"]')
    page = write_report(results).read_text()
    order = ["table-estimates", "table-gains_held_out", "<h2>Mean curves", "table-bd_summary", "<h2>Tuning"]
    assert sorted(order, key=page.index) == order
    assert results.table("estimates")["variant"].item() in set(
        pd.read_csv(folder.report / "bd_summary_test.csv")["variant"]
    )


def test_a_single_point_against_a_curve(folder, evalpipe):
    results = folder.run(JPEG + '[codecs.one]\ncodec = "webp"\nquality = 60\n')
    curve, point = results.points(label="jpeg", image="coffee"), results.points(label="one", image="coffee").iloc[0]
    expected = 100 * (point.bpp / np.exp(PchipInterpolator(curve["psnr"], np.log(curve["bpp"]))(point.psnr)) - 1)
    row = results.table("bd").set_index("image").loc["coffee"]
    assert row.bd_rate_percent == pytest.approx(expected) and "single point" in row.warning
    curve[["bpp", "psnr"]].to_csv(folder.path / "a.txt", header=False, index=False)
    (folder.path / "b.txt").write_text(f"{point.bpp} {point.psnr}")
    for files, value in (("ab", expected), ("ba", 1e4 / (100 + expected) - 100)):
        done = evalpipe("bd", *(folder.path / f"{name}.txt" for name in files), "--json")
        assert json.loads(done.out)["rate_difference_percent"] == pytest.approx(value)


def test_the_setting_for_a_quality_is_what_encoding_there_gives(folder, evalpipe):
    folder.run(JPEG)
    row = query("setting-for-quality", folder.results, {"quality": 34, "metric": "psnr"}).iloc[0]
    images = [Image.open(path) for path in (folder.path / "images").iterdir()]
    coded = [jpeg(image, int(row.setting)) for image in images]
    scores = [psnr(image, decoded) for image, (decoded, _) in zip(images, coded, strict=True)]
    assert (row.score_mean, row.score_min, row.score_max) == pytest.approx((34, min(scores), max(scores)), abs=0.3)
    assert row.size_bytes_mean == pytest.approx(np.mean([size for _, size in coded]), rel=0.04)
    assert "out of reach" in query("setting-for-quality", folder.results, {"quality": 90})["note"].item()
    assert (
        evalpipe(
            "query", "setting-for-quality", "--param", "quality=3", "--param", "metric=x", "--results", folder.results
        ).status
        == 2
    )


def test_the_least_of_several_times_counts():
    pauses = [0.0, 0.2, 0.2]
    with repeating(3):
        _, usage = metered(lambda: time.sleep(pauses.pop(len(pauses) // 2)))
    assert not pauses and usage.seconds < 0.2


def test_the_pareto_front():
    assert on_pareto_front(np.array([1, 2, 3, 3.0]), np.array([0, 5, -9, -9.0])).tolist() == [True, False, True, True]


def test_speed_is_read_at_equal_quality_and_other_cpus_are_told(folder, inline, monkeypatch):
    efforts = '[codecs.webp]\ncodec = "webp"\nquality = [10, 50, 90]\nmethod = [0, 6]\noptions.repeats = 2\n'
    folder.run(JPEG)
    monkeypatch.setattr("pipeline.work.task.processor_name", lambda **_: "Other 9000")
    results = folder.run(JPEG + efforts)
    assert {task.options.repeats for task in inline if isinstance(task, Task) and task.codec == "webp"} == {2}
    # A time of e^(score / 10) for each curve would differ between them, were each read over its own qualities.
    points = results.points().assign(encode_seconds=lambda rows: np.exp(rows["psnr"] / 10))

    def chosen(columns, **equal):
        rows = points
        for name, values in equal.items():
            rows = rows[rows[name].isin(np.ravel(values))]
        return rows[columns]

    monkeypatch.setattr(results, "points", chosen)
    page = write_report(results).read_text()
    speeds = pd.read_csv(folder.report / "speed_table_psnr.csv")
    assert (
        len(speeds) == 3
        and speeds["encode_seconds_per_megapixel"].std() < 1e-9 * speeds["encode_seconds_per_megapixel"].mean()
    )
    assert "different CPUs" in page and "webp on Other 9000" in page
    assert all(text in (folder.report / "speed_psnr.svg").read_text() for text in ("Pareto front", "method=6"))
    assert pd.read_csv(folder.report / "bd_summary.csv")["bd_rate_percent"].is_monotonic_increasing


def test_a_figure_says_when_it_leaves_curves_out(folder):
    write_report(
        folder.run("".join(JPEG.replace("s.jpeg", f"s.label{n}").replace("[5,", f"[{n},") for n in range(1, 15)))
    )
    for name in ("rd_psnr.svg", "rate_difference_psnr.svg", "index.html"):
        assert "the first 12 of 14 curves" in (folder.report / name).read_text()


def test_crops_of_a_program_come_near_the_common_rate(folder, program):
    cjxl = f'''[codecs.cjxl]
        codec = "command"
        encode = ["{program("cjxl")}", "-d", "{{distance}}", "-e", "3", "{{input}}", "{{stream}}"]
        decode = ["djxl", "{{stream}}", "{{output}}"]
        distance = [1, 4, 16]'''
    crops = folder.run(JPEG.replace("5, 15, 40", "60") + cjxl, crops=2).table("crops").dropna(subset="label")
    np.testing.assert_allclose(crops["bpp"], crops["target_bpp"], rtol=0.03)


def test_the_study_web_ends_in_its_plot(folder, evalpipe):
    done = evalpipe("run", "web", "--images", folder.path / "images/coffee.png", "--results", folder.results)
    [plot] = re.findall(r"encoding time: (.*)", done.out)
    with open(plot) as file:  # noqa: PTH123
        assert all(name in text for text in [file.read()] for name in ("JPEG XL", "AVIF", "WebP", "SSIMULACRA2"))
