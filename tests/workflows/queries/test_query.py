import json
import shutil
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from PIL import Image
from scipy.interpolate import PchipInterpolator

from metrics.core.errors import InputError
from pipeline.store.folder import ResultFolder
from pipeline.store.schema import FIXED_COLUMNS, PARAMETER_COLUMNS
from pipeline.study.file import load_study
from workflows.queries.engine import answer, query
from workflows.run.runner import run_study

pytestmark = pytest.mark.usefixtures("undrawn")
STUDY = """
name = "{name}"
images = ["*.png"]
[report]
crops = 0
[codecs.anchor]
codec = "jpeg"
quality = [10, 30, 60, 90]
[codecs.test]
codec = "jpeg"
quality = [10, 30, 60, 90]
{setting}
"""


def write(root, table, name, run_id="run", **columns):
    folder, rows = ResultFolder(root), pa.table(columns)
    with folder.writing():
        folder.write(table, name, rows.schema, [rows], run_id)
    return folder.path(table, name)


@pytest.fixture
def root(tmp_path):
    root = tmp_path / 'it\'s [a] "folder" *?'
    write(root, "points", "one", image=["=1+1", "é"], psnr=[30.5, None])
    return root


@pytest.fixture
def run(tmp_path, photos, inline):
    for name in ("camera", "coffee"):
        Image.open(photos / f"{name}.png").crop((200, 100, 264, 164)).save(tmp_path / f"{name}.png")

    def run(name="mine", setting="optimize = [false, true]\nprogressive = [false, true]", results="results"):
        (tmp_path / "study.toml").write_text(STUDY.format(name=name, setting=setting))
        return run_study(load_study(tmp_path / "study.toml"), tmp_path / results)

    return run


def test_formats(root, evalpipe, tmp_path):
    sql = "SELECT image, psnr, 'inf'::DOUBLE AS x, 0.5 AS x, [true] AS l FROM points"

    def out(*options):
        return evalpipe("query", sql, "--results", root, *options).out

    assert out().splitlines()[3].split() == ["é", "NULL", "inf", "0.5", "[true]"]
    assert out("--format", "csv").splitlines()[1:] == ["'=1+1,30.5,inf,0.5,[true]", "é,,inf,0.5,[true]"]
    assert list(json.loads(out("--format", "json"))[0].values()) == ["=1+1", 30.5, None, 0.5, [True]]
    assert out("--output", tmp_path / "out.parquet") == ""
    assert pd.read_parquet(tmp_path / "out.parquet").image.tolist() == ["=1+1", "é"]
    assert evalpipe("query", "FROM points LIMIT 0", "--results", root, "--format", "json").out == "[]\n"


def test_only_the_table_is_capped(root, evalpipe):
    table = evalpipe("query", "FROM range(100_000)", "--results", root)
    assert len(table.out.splitlines()) == 202 and "first 200 rows" in table.err
    assert len(evalpipe("query", "FROM range(100_000)", "--results", root, "--format", "csv").out.split()) == 100_001


def test_every_view_is_there_in_an_empty_folder(tmp_path, evalpipe):
    listing = pd.DataFrame(json.loads(evalpipe("query", "--schema", "--results", tmp_path, "--format", "json").out))
    assert set(listing.view) == {
        "points",
        "bd",
        "bd_of_means",
        "optima",
        "estimates",
        "gains",
        "runs",
        "failures",
        "images",
    }
    assert set(listing[listing.view == "points"].column) == FIXED_COLUMNS | set(PARAMETER_COLUMNS)
    assert query("SELECT study, bd_rate_percent FROM bd", tmp_path).empty
    assert not list(tmp_path.iterdir())


def test_files_are_joined_by_name_and_a_stale_table_is_left_out(root):
    write(root, "points", "two", ssim=[0.9], image=["c"])
    write(root, "optima", "one", level=[1.5])
    write(root, "optima", "two", level=["high"])
    write(root, "bd", "one", run_id="an earlier run", bd_rate_percent=[1.0])
    assert query("SELECT count(*), count(psnr), count(ssim) FROM Points", root).iloc[0].tolist() == [3, 1, 1]
    assert sorted(query("FROM optima", root).level) == ["1.5", "high"]
    assert query("FROM bd", root).empty


def test_a_query_keeps_the_files_that_it_began_with(root):
    values = np.random.default_rng(0).random(600_000)
    write(root, "points", "one", psnr=values)
    with answer("SELECT psnr FROM points UNION ALL SELECT psnr FROM points", root, {}) as rows:
        write(root, "points", "one", psnr=[1.0])
        assert np.array_equal(rows.read_all()["psnr"], np.tile(values, 2))
    assert query("FROM points", root).psnr.tolist() == [1.0]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("COPY points TO 'out.csv'", "only queries"),
        ("EXPLAIN ANALYZE COPY points TO 'out.csv'", "only queries"),
        ("ATTACH 'out.db'", "only queries"),
        ("LOAD no_such_extension", "only queries"),
        ("SET enable_external_access = true", "only queries"),
        ("DELETE FROM points", "only queries"),
        ("SELECT 1; SELECT 2", "one query, not 2"),
        ("", "one query, not 0"),
        ("FROM read_text('secret.txt')", "the views and nothing else"),
        ("SELEC 1", "syntax error"),
        ("SELECT pnsr FROM points", "psnr"),
        ("FROM pionts", "Did you mean 'points'?"),
        ("SELECT image::INTEGER FROM points", "Could not convert"),
        ("SELECT CASE WHEN range > 900_000 THEN error('late') END FROM range(1_000_000)", "late"),
        ("rate-at-quality", "--param quality=VALUE"),
        ("worst-image", "Did you mean 'worst-images'?"),
        ("compare-folders", "--other DIR"),
    ],
)
def test_refusals_write_nothing(root, evalpipe, tmp_path, monkeypatch, sql, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "secret.txt").touch()
    (tmp_path / "kept.csv").write_text("kept")
    before = sorted(tmp_path.rglob("*"))
    done = evalpipe("query", sql, "--results", root, "--output", "kept.csv")
    assert (done.status, message in done.err) == (2, True), done.err
    assert sorted(tmp_path.rglob("*")) == before and (tmp_path / "kept.csv").read_text() == "kept"


def test_extensions_are_never_fetched(root):
    names = ["enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions"]
    assert not query("SELECT " + ", ".join(f"current_setting('{name}')" for name in names), root).iloc[0].any()


def test_output_stays_out_of_the_tables(root, evalpipe):
    done = evalpipe("query", "FROM points", "--results", root, "--output", root / "points" / "copy.parquet")
    assert done.status == 2 and len(list((root / "points").iterdir())) == 1


@pytest.mark.parametrize("place", [4_000, -2])
def test_a_damaged_file_is_named(root, place):
    path = write(root, "points", "one", psnr=np.random.default_rng(0).random(1_000))
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"one\.parquet: the file is damaged"):
        query("SELECT avg(psnr) FROM points", root)


def test_ready_made_queries(run, tmp_path):
    run()
    results = run()
    root, bd = results.folder.root, results.table("bd")
    assert query("SELECT is_current FROM runs ORDER BY started", root).is_current.tolist() == [False, True]
    assert query("SELECT image, width FROM images", root).to_numpy().tolist() == [["camera", 64], ["coffee", 64]]
    assert query("PIVOT bd ON image USING avg(bd_rate_percent) GROUP BY variant", root).shape == (4, 3)

    best = query("best-parameters", root).iloc[0]
    means = bd.groupby("variant").bd_rate_percent.mean()
    assert best.bd_rate_percent == pytest.approx(means.min()) == means[best.variant]
    worst = query("worst-images", root, {"count": 1})
    assert worst.bd_rate_percent.tolist() == [bd.groupby("image").bd_rate_percent.min().max()]
    assert query("worst-images", root, {"label": "' OR 1 = 1 --"}).empty

    curves = results.points(label="anchor").groupby("image")
    rates = [np.exp(PchipInterpolator(own.psnr, np.log(own.bpp))(33)) for _, own in curves]
    found = query("rate-at-quality", root, {"quality": "33", "label": "anchor"}).iloc[0]
    assert (found.bpp, found.n) == (pytest.approx(np.mean(rates)), 2)
    assert query("rate-at-quality", root, {"quality": 99}).bpp.isna().all()
    assert query("SELECT bd_rate([2, 4], [30, 40], [1, 2], [30, 40])", root).iloc[0, 0] == pytest.approx(-50)
    assert query("SELECT quality_at([1, 4], [30, 40], 2)", root).iloc[0, 0] == pytest.approx(35)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_path_that_is_not_utf8(run, tmp_path):
    (tmp_path / "coffee.png").rename(tmp_path / "caf\udce9 \U0001f480.png")
    paths = query("SELECT path FROM images", run(setting="").folder.root).path
    assert f"{tmp_path}/caf\\udce9 \U0001f480.png" in set(paths)


def test_two_runs_compared(run, tmp_path):
    run("before", "")
    after = run("after", "optimize = false")
    root, expected = after.folder.root, [after.table("bd").bd_rate_percent.mean(), 0]
    studies = query("compare-studies", root, {"before": "before", "after": "after"})
    assert studies.label.tolist() == ["test", "anchor"] and studies.bd_rate_percent.tolist() == pytest.approx(expected)

    run("after", "", results="old")
    assert query("compare-folders", root, {"study": "after"}, other=tmp_path / "old").bd_rate_percent.tolist() == (
        pytest.approx(expected)
    )
    shutil.copy(tmp_path / "camera.png", tmp_path / "coffee.png")
    run("after", "", results="old")
    changed = query("compare-folders", root, {"study": "after"}, other=tmp_path / "old")
    assert changed[["n", "of"]].to_numpy().tolist() == [[1, 2], [1, 2]]


def test_two_nights_compared(run, evalpipe, tmp_path):
    loss = run(setting="optimize = false", results="plain").table("bd").bd_rate_percent.mean()
    for setting in ("", "optimize = false"):
        (tmp_path / "study.toml").write_text(STUDY.format(name="mine", setting=setting))
        evalpipe("nightly", tmp_path / "study.toml", "--results", tmp_path / "nights")
    assert query("compare-nights", tmp_path / "nights").bd_rate_percent.tolist() == pytest.approx([loss, 0])
    first, last = query("SELECT DISTINCT run_id, time FROM nightly ORDER BY time", tmp_path / "nights").run_id
    assert query("compare-nights", tmp_path / "nights", {"before": last, "after": first}).bd_rate_percent.min() < 0
