import json
import re

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from PIL import Image

from pipeline import Results, load_study
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from workflows import run_study

pytestmark = pytest.mark.usefixtures("inline", "undrawn")

LTW = '[codecs.ltw]\ncodec = "ltw"\nxi = 0.3\ndelta = [0.2, 0.4]\ncsf = "2017"\n'


def test_a_row_is_what_encode_decode_and_score_give(project, evalpipe, tmp_path):
    project.image("images/a.png", 0, size=181, wider=30)
    project.write(LTW, keys='metrics = ["psnr", "ms_ssim", "psnr_hvs_m"]')
    assert evalpipe(*project.arguments).status == 0
    points = project.table("points").query("image == 'a'")
    assert points.groupby("delta").size().min() >= 12
    for row in points.iloc[2::7].itertuples():
        image, stream, decoded = tmp_path / "images/a.png", tmp_path / "a.ltw", tmp_path / "decoded.png"
        evalpipe("encode", image, stream, "--step", row.step, "--xi", 0.3, "--delta", row.delta, "--csf", 2017)
        evalpipe("decode", stream, decoded)
        scores = json.loads(evalpipe("score", image, decoded, "--json").out)
        assert (row.size_bytes, row.bpp) == (stream.stat().st_size, stream.stat().st_size * 8 / (181 * 211))
        assert (row.psnr, row.psnr_hvs_m) == pytest.approx((scores["psnr"], scores["psnr_hvs_m"]), abs=0.002)
        assert row.ms_ssim == pytest.approx(scores["ms_ssim"], abs=2e-5)


def test_half_the_rate_is_a_bd_rate_of_minus_fifty(project, evalpipe):
    project.write(project.toy("double", "times = 2"), project.toy("plain"))
    done = evalpipe(*project.arguments)
    bd = project.table("bd")
    assert list(bd["image"]) == ["a", "b", "c"]
    assert list(bd["bd_rate_percent"]) == pytest.approx([-50] * 3)
    assert re.search(r"plain +psnr +-50\.00 .* 3 of 3", done.out)
    assert done.out.splitlines()[-1].endswith("reports/mine/index.html")


def test_each_curve_meets_the_anchor_curve_of_its_own_mode(project, evalpipe):
    project.write(project.toy("old", "times = [2, 4]"), project.toy("new", "times = [4, 2]"), keys='anchor = "old"')
    evalpipe(*project.arguments)
    bd = project.table("bd").query("label == 'new'")
    assert (bd["variant"] == bd["anchor_variant"]).all()
    assert list(bd["bd_rate_percent"]) == [0] * 6


def test_a_metric_where_lower_is_better_keeps_its_sign(project, evalpipe):
    (project.folder / "metrics.py").write_text(
        "import numpy as np\nfrom metrics import Metric\n"
        "class Mae(Metric):\n    name = 'mae'\n    higher_is_better = False\n"
        "    def prepare(self, reference):\n"
        "        return lambda samples: np.abs(samples.astype(float) - reference.samples).mean()\n"
    )
    project.write(project.toy("double", "times = 2"), project.toy("plain"), keys='metrics = ["metrics:Mae"]')
    assert evalpipe(*project.arguments).status == 0
    bd = project.table("bd")
    assert list(bd["bd_rate_percent"]) == pytest.approx([-50] * 3)
    assert (bd["bd_quality"] < 0).all()
    assert ((bd["quality_low"] > 0) & (bd["quality_low"] < bd["quality_high"])).all()


def _change_image(project):
    project.image("images/b.png", 5)


def _rename_image(project):
    (project.folder / "images/b.png").rename(project.folder / "images/renamed.png")


def _convert_image(project):
    Image.open(project.folder / "images/b.png").save(project.folder / "images/b.tif")
    (project.folder / "images/b.png").unlink()


def _change_step(project):
    project.write(project.toy("x", steps=(4, 8, 16, 24)), LTW)


def _rename_label(project):
    project.write(project.toy("y"), LTW)


def _change_codec_source(project):
    with (project.folder / "toy_codec.py").open("a") as source:
        source.write("CHANGED = True\n")


@pytest.mark.parametrize(
    ("change", "toy_points", "ltw_tasks"),
    [
        (lambda project: None, 0, False),
        (_rename_image, 0, False),
        (_convert_image, 0, False),
        (_rename_label, 0, False),
        (_change_image, 4, True),
        (_change_step, 3, False),
        (_change_codec_source, 12, False),
    ],
)
def test_a_change_computes_what_it_affects(project, evalpipe, inline, change, toy_points, ltw_tasks):
    project.write(project.toy("x"), LTW)
    evalpipe(*project.arguments)
    inline.clear()
    change(project)
    assert evalpipe(*project.arguments).status == 0
    assert len(project.calls()) == 12 + toy_points
    assert any(task.codec == "ltw" for task in inline) == ltw_tasks
    reused = project.measured()
    evalpipe(*project.arguments, "--recompute")
    assert len(project.calls()) == 24 + toy_points
    pd.testing.assert_frame_equal(project.measured(), reused)


def test_equal_work_under_two_names_is_computed_once(project, evalpipe):
    project.image("images/copy.png", 0)
    project.write(project.toy("x"), project.toy("y"))
    done = evalpipe(*project.arguments)
    assert (len(project.calls()), len(project.table("points"))) == (12, 32)
    assert "a = copy" in done.err


def test_missing_values_have_reasons_and_lossless_points_are_in_no_fit(project, evalpipe):
    steps = (1, 4, 8, 16, 32)
    project.write(
        project.toy("x", "times = 2", steps), project.toy("y", "", steps), keys='metrics = ["ssim", "ms_ssim"]'
    )
    done = evalpipe(*project.arguments)
    points, bd = project.table("points"), project.table("bd").set_index("metric")
    assert done.status == 0
    assert points["ms_ssim"].isna().all()
    assert points["missing"].str.contains("ms_ssim: .*176").all()
    assert (points["lossless"] == (points["step"] == 1)).all()
    assert list(bd.loc["ssim", "test_points"]) == [4] * 3
    assert bd.loc["ms_ssim", "reason"].str.contains("metric is missing").all()
    assert "0 of 3" in done.out


def test_studies_with_other_columns_stay_one_plain_dataset(project, evalpipe):
    project.write(project.toy("x", 'mode = "fast"\nwidth = 3'))
    evalpipe(*project.arguments)
    project.write(project.toy("x", "mode = 2"), keys='metrics = ["ssim"]')
    project.study.write_text(project.study.read_text().replace("mine", "other"))
    evalpipe(*project.arguments)
    schemas = [pq.read_schema(path) for path in (project.results / "points").iterdir()]
    assert len(schemas) == 2
    assert schemas[0].equals(schemas[1])
    rows = duckdb.execute(
        "select study, count(psnr), count(ssim), min(mode), min(mode_number), min(param_width), min(width), "
        "min(schema_version) from read_parquet(?) group by all order by all",
        [f"{project.results}/points/*.parquet"],
    )
    assert rows.fetchall() == [("mine", 12, 0, "fast", None, 3, 64, 3), ("other", 0, 12, None, 2, None, 64, 3)]


def test_a_run_records_where_its_numbers_came_from(project):
    project.write(project.toy("x"), "[bd]\nrate_range = [0.5, inf]\n")
    run = run_study(load_study(project.study), project.results).run
    assert Results(project.results, "mine").run == run
    row = project.table("runs").iloc[0]
    assert (row["status"], row["points"], list(row["backends"]), list(row["hosts"])) == (
        "finished",
        12,
        ["cpu"],
        ["here"],
    )
    assert json.loads(row["versions"])["numpy"] == np.__version__
    assert [len(image["digest"]) for image in json.loads(row["images"])] == [64] * 3
    assert json.loads(row["resolved_study"], parse_constant=pytest.fail)["labels"][0]["rates"] == [4, 8, 16, 32]


def test_unreadable_images_are_all_listed_before_any_work(project, evalpipe):
    (project.folder / "images/empty.png").touch()
    (project.folder / "images/text.PNG").write_text("not an image")
    project.write(project.toy("x"))
    refused = evalpipe(*project.arguments)
    assert (refused.status, project.calls(), project.results.exists()) == (2, [], False)
    assert all(words in refused.err for words in ("empty.png", "text.PNG", "--skip-unreadable"))
    assert evalpipe(*project.arguments, "--skip-unreadable").status == 0
    assert set(project.table("points")["image"]) == {"a", "b", "c"}


def test_images_on_the_command_line_start_from_the_current_folder(project, evalpipe, monkeypatch):
    project.image("odd [1] 'x'/<b>写真.png", 4)
    project.write(project.toy("x"))
    monkeypatch.chdir(project.folder / "odd [1] 'x'")
    for pattern in (".", "*.png"):
        assert evalpipe(*project.arguments, "--images", pattern).status == 0
        assert set(project.table("points")["image"]) == {"<b>写真"}


def test_a_dry_run_counts_and_writes_nothing(project, evalpipe):
    project.write(project.toy("x"))
    assert re.search(
        r"points: +12\nstored: +0\nto compute: 12\ntasks: +12\ncore-h", evalpipe(*project.arguments, "--dry-run").out
    )
    assert not project.results.exists()
    evalpipe(*project.arguments)
    project.write(project.toy("x", steps=(4, 8, 16, 32, 64)))
    out = evalpipe(*project.arguments, "--dry-run", "--cluster", "slurm", "--partition", "big").out
    assert re.search(r"points: +15\nstored: +12\nto compute: 3\n", out)
    assert re.search(r"#SBATCH (-p |--partition=)big", out)


def test_a_program_that_always_fails_stops_the_run_after_three_trials(project, evalpipe, inline):
    project.write(
        '[codecs.x]\ncodec = "command"\nquality = [1, 2, 3, 4]\ndecode = ["cp", "{stream}", "{output}"]\n'
        'encode = ["sh", "-c", "echo no licence >&2; exit 9", "{quality}", "{input}", "{stream}"]\n'
    )
    done = evalpipe(*project.arguments)
    assert (done.status, len(inline)) == (2, 3)
    assert "no licence" in done.err


def test_a_program_that_fails_its_first_trial_only_is_still_swept(project, evalpipe, inline):
    project.write(
        '[codecs.x]\ncodec = "command"\nquality = [1, 2, 3, 4]\ndecode = ["cp", "{stream}", "{output}"]\n'
        'encode = ["sh", "-c", "test $0 != 1 && cp $1 $2", "{quality}", "{input}", "{stream}"]\n'
    )
    assert evalpipe(*project.arguments).status == 3
    assert (len(project.table("points")), len(project.table("failures"))) == (9, 3)


def test_an_image_that_changes_in_mid_run_is_not_stored_under_its_old_pixels(project, evalpipe, monkeypatch):
    from workflows.run import runner

    project.write(project.toy("x"))
    start_run = runner.start_run
    monkeypatch.setattr(runner, "start_run", lambda *args: (project.image("images/b.png", 7), start_run(*args))[1])
    assert evalpipe(*project.arguments).status == 3
    assert set(project.table("points")["image"]) == {"a", "c"}
    assert project.table("failures")["cause"].str.contains("changed after the run began").all()


@pytest.mark.parametrize("table", ["store", "points"])
def test_damage_is_mended_by_the_next_run(project, evalpipe, table):
    project.write(project.toy("x"))
    evalpipe(*project.arguments)
    before = project.measured()
    Store(ResultFolder(project.results)).compact(at_least=2)
    (part,) = (project.results / table).iterdir()
    content = bytearray(part.read_bytes())
    content[100] ^= 1
    part.write_bytes(content)
    done = evalpipe(*project.arguments)
    pd.testing.assert_frame_equal(project.measured(), before)
    if table == "store":
        assert "damaged" in done.err
        assert [path.read_bytes() for path in (project.results / "damaged").iterdir()] == [content]
    assert len(project.calls()) == (24 if table == "store" else 12)


def test_a_folder_of_a_newer_evalpipe_is_left_alone(project, evalpipe):
    project.write(project.toy("x"))
    project.results.mkdir()
    (project.results / "evalpipe.json").write_text('{"schema_version": 99}')
    done = evalpipe(*project.arguments)
    assert (done.status, len(list(project.results.iterdir()))) == (2, 1)
    assert "Upgrade" in done.err


def test_what_a_recomputation_leaves_undone_is_not_filled_with_stale_points(project, evalpipe, inline):
    project.write(project.toy("x"))
    evalpipe(*project.arguments)
    (project.folder / "raise-8").touch()
    assert evalpipe(*project.arguments, "--recompute").status == 3
    assert evalpipe(*project.arguments).status == 3
    assert 8 not in set(project.measured()["step"])
    (project.folder / "raise-8").unlink()
    calls = len(project.calls())
    assert evalpipe(*project.arguments).status == 0
    assert (len(project.calls()) - calls, len(project.measured())) == (3, 12)


def test_a_default_that_varies_over_the_grid_does_not_pick_the_anchors_curve(project):
    project.write('[codecs.a]\ncodec = "ltw"\nxi = [0, 0.5]\n[codecs.b]\ncodec = "ltw"\nquantizer = ["usq", "usdzq"]\n')
    anchor, label = load_study(project.study).labels
    assert anchor.counterpart(label, {"quantizer": "usdzq"}) == {"xi": 0}


def test_a_run_that_computes_nothing_draws_nothing_unless_the_report_is_not_its_own(project, evalpipe):
    project.write(project.toy("double", "times = 2"), project.toy("plain"))
    figure = project.results / "reports/mine/rd_psnr.svg"

    def is_drawn(*more):
        before = figure.stat().st_mtime_ns
        assert evalpipe(*project.arguments, *more).status == 0
        return figure.stat().st_mtime_ns != before

    evalpipe(*project.arguments)
    assert not is_drawn()
    evalpipe("report", "--results", project.results, "--anchor", "plain")
    assert is_drawn() and not is_drawn()
    project.write(project.toy("double", "times = 2"), project.toy("plain"), keys='anchor = "plain"')
    assert is_drawn()


def test_a_search_takes_the_shortcut_only_where_the_full_grid_has_no_times(project, evalpipe):
    grid = '[codecs.grid]\ncodec = "ltw"\nstep = [4, 8, 16, 32]\nxi = [0.1, 0.3]\ndelta = [0.3, 0.5]\n'
    project.image("test/t.png", 3)
    project.write('[codecs.one]\ncodec = "ltw"\nxi = 0.5\nstep = [4, 8, 16, 32]\n', grid, keys='test_images = ["test"]')
    assert evalpipe(*project.arguments, "--search").status == 0
    timed = project.table("points").groupby(["label", "split"])["decode_seconds"].count()
    assert timed.to_dict() == {("grid", "test"): 0, ("grid", "train"): 0, ("one", "test"): 4, ("one", "train"): 12}
