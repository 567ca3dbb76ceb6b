import html
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

from pipeline.store.errors import StorageError
from pipeline.tables.provenance import write_run
from workflows.queries.engine import query
from workflows.render.files import replace_report
from workflows.report.build import write_report

LOSS = """
from metrics.core.base import Metric
class Mse(Metric):
    name, higher_is_better = "mse", False
    def prepare(self, reference):
        return lambda samples: float(((samples - reference.samples.astype(float)) ** 2).mean())
"""


def text_of(page):
    return html.unescape(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page.read_text(), flags=re.S))


def plot_data(page):
    return json.loads(re.search(r'id="rd-data">(.*?)</script>', page.read_text())[1])


def log_rate_model(points, label, image):
    own = points[(points.label == label) & (points.image == image)].sort_values("psnr")
    return PchipInterpolator(own.psnr, np.log(own.bpp))


def test_the_numbers_are_scipys_and_need_nothing_but_parquet(folder, evalpipe):
    folder.images("a", "b")
    points = folder.run().points()
    shutil.rmtree(folder.path / "images")
    shutil.rmtree(folder.results / "store")
    (folder.path / "study.toml").write_text('name = "mine"\n[codecs.x]\ncodec = "gone"')
    stored = (folder.results / "bd" / "mine.parquet").read_bytes()

    options = ["--results", folder.results, "--anchor", "j2k", "--quality-range", "psnr", 30, 34]
    done = evalpipe("report", folder.path / "study.toml", *options)

    models = {image: [log_rate_model(points, label, image) for label in ("jpeg", "j2k")] for image in "ab"}
    rates = [
        100 * np.expm1((test.integrate(30, 34) - anchor.integrate(30, 34)) / 4) for test, anchor in models.values()
    ]
    page = folder.report / "index.html"
    assert done.out.splitlines()[-1] == f"Report: {page}"
    summary = pd.read_csv(folder.report / "bd_summary.csv").iloc[0]
    assert (summary.label, summary.anchor, summary.n, summary["of"]) == ("jpeg", "j2k", 2, 2)
    assert summary.bd_rate_percent == pytest.approx(np.mean(rates), abs=1e-9)
    assert pd.read_csv(folder.report / "bd_by_image_psnr.csv").bd_rate_percent.tolist() == pytest.approx(rates)
    assert pd.read_csv(folder.report / "worst_cases.csv").image.tolist() == ["ab"[np.argmax(rates)]]
    for shown in (done.out, text_of(page)):
        assert f"{np.mean(rates):+.2f}" in shown and "psnr 30 to 34" in shown
    assert (folder.results / "bd" / "mine.parquet").read_bytes() == stored
    assert (folder.report / "rd_psnr.pdf").read_bytes().startswith(b"%PDF")

    jpeg = plot_data(page)["splits"][0]["images"][0]["curves"][1]
    qualities, differences = (values[2] for values in jpeg["of"]["psnr"])
    assert differences == pytest.approx(100 * np.expm1(models["a"][0](qualities) - models["a"][1](qualities)), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nine"], "Did you mean 'mine'?"),
        (["--anchor", "jpg"], "Did you mean 'jpeg'?"),
        (["--rate-range", 2, 1], "LOW must be below HIGH"),
        (["--rate-range", "nan", 1], "LOW must be below HIGH"),
        (["--quality-range", "ssim", 0, 1], "no metric 'ssim'"),
    ],
)
def test_bad_options(folder, evalpipe, arguments, message):
    folder.images("a", side=32)
    folder.run()
    done = evalpipe("report", "--results", folder.results, *arguments)
    assert (done.status, message in done.err, folder.report.exists()) == (2, True, False)


def test_a_killed_run_is_said_to_be_one(folder, evalpipe):
    folder.images("a")
    results = folder.run()
    expected = results.table("bd").bd_rate_percent.tolist()
    write_run(results.folder, results.run.model_copy(update={"status": "running", "finished": None}))
    for table in ("bd", "optima", "estimates", "gains", "crops"):
        shutil.rmtree(folder.results / table)
    done = evalpipe("report", "--results", folder.results)
    assert "has not finished" in done.err and "or it was killed" in text_of(folder.report / "index.html")
    assert pd.read_csv(folder.report / "bd_summary.csv").bd_rate_percent.tolist() == pytest.approx(expected)


def test_all_that_is_missing_has_its_reason(folder):
    folder.images("a", side=48)
    lossless = '[codecs.exact]\ncodec = "webp"\nlossless = true\nquality = [50]\n'
    results = folder.run(folder.standard + lossless + folder.command([50, 13]), 'metrics = ["psnr", "ms_ssim"]', 1)
    text = text_of(write_report(results))
    missing = results.points(label="jpeg").missing[0]
    for words in (
        "incomplete",
        "<b>unlucky</b>",
        "outside lacks 1 parameter set",
        "Lossless points",
        "0 of 1",
        missing,
    ):
        assert words in text
    assert set(results.table("bd").reason.dropna()) == set(pd.read_csv(folder.report / "bd_missing.csv").reason)


def test_one_curve(folder):
    folder.images("a", side=32)
    page = write_report(folder.run('[codecs.only]\ncodec = "jpeg"', crops=1))
    assert "nothing to compare" in text_of(page)
    assert len(plot_data(page)["splits"][0]["images"][0]["curves"][0]["bpp"]) == 9


def test_no_points(folder):
    folder.images("a", side=8)
    codec = "from codec.base import Codec\nclass Bad(Codec):\n    name = 'bad'\n    encode = decode = lambda *_: 1 / 0"
    (folder.path / "bad_codec.py").write_text(codec)
    codecs = "".join(f'[codecs.{name}]\ncodec = "bad_codec:Bad"\nquality = [1, 2]\n' for name in "xy")
    text = text_of(write_report(folder.run(codecs, crops=2)))
    assert "No points are stored" in text and "division by zero" in text


def test_a_large_study_embeds_only_what_matters(folder, monkeypatch):
    monkeypatch.setattr("workflows.report.explorer._MOST_BYTES", 1)
    folder.images("a", "b", side=64)
    grid = '[codecs.grid]\ncodec = "jpeg2000"\nbpp = [1, 2, 3]\nlevels = [0, 1, 2, 3]\ncode_block = [4, 8, 16, 32]\n'
    results = folder.run(folder.standard + grid)
    page = write_report(results)
    split = plot_data(page)["splits"][0]
    best = results.table("bd").query("label == 'grid'").groupby("variant").bd_rate_percent.mean().idxmin()
    expected = {"jpeg", "j2k", f"grid ({best})", f"grid ({results.table('estimates').variant[0]})"}
    assert {series["name"] for series in split["series"]} == expected
    assert len(split["images"]) == 1 and "1 of the 2 images" in text_of(page)


def visible(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if not file.name.startswith(".")}


def test_our_stale_files_go_and_the_users_stay(tmp_path):
    replace_report(tmp_path, {"index.html": b"1", "old.csv": b"1"})
    (tmp_path / "notes.txt").write_bytes(b"theirs")
    (tmp_path / "new.csv").write_bytes(b"theirs too")
    replace_report(tmp_path, {"index.html": b"2", "new.csv": b"2"})
    files = visible(tmp_path)
    assert files.pop(next(tmp_path.glob("new.kept-*.csv")).name) == b"theirs too"
    assert files == {"index.html": b"2", "new.csv": b"2", "notes.txt": b"theirs"}


def test_a_failed_write_leaves_the_last_report(tmp_path):
    replace_report(tmp_path, {"index.html": b"1"})
    before = sorted(tmp_path.iterdir())
    with pytest.raises(StorageError, match="cannot write the report"):
        replace_report(tmp_path, {"index.html": b"2", "too long" * 50: b"2"})
    assert (sorted(tmp_path.iterdir()), visible(tmp_path)) == (before, {"index.html": b"1"})


def test_distortions_and_decibels_keep_their_sense(folder):
    folder.images("a", side=64)
    (folder.path / "loss.py").write_text(LOSS)
    results = folder.run(keys='metrics = ["loss:Mse", "ssim"]\n[bd]\ndecibels = true')
    points = results.points(label="j2k").sort_values("bpp")
    scores = plot_data(write_report(results))["splits"][0]["images"][0]["curves"][1]["of"]
    assert scores["mse"][0] == pytest.approx(points.mse.tolist(), rel=1e-5)
    assert scores["ssim"][0] == pytest.approx((-10 * np.log10(1 - points.ssim)).tolist(), rel=1e-5)
    found = query("rate-at-quality", folder.results, {"metric": "mse", "quality": points.mse.iloc[2], "label": "j2k"})
    assert found.bpp.tolist() == pytest.approx([points.bpp.iloc[2]])
