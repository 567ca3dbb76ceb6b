"""Encoding and scoring as two stored steps."""

import hashlib
import io
import re
import shutil

import pandas as pd
import pytest
from PIL import Image

from evalpipe import Results, query
from pipeline.store.folder import ResultFolder
from pipeline.store.streams import Streams

pytestmark = pytest.mark.usefixtures("undrawn")
BOTH = 'metrics = ["psnr", "ssim"]'
LTW = '[codecs.ltw]\ncodec = "ltw"\ndelta = [0.2, 0.4]\n'
WEBP = '[codecs.webp]\ncodec = "webp"\nquality = [20, 60]\n'
METRIC = """
import os, pathlib
def own(reference, distorted):
    folder = pathlib.Path(__file__).parent
    print(file=open(folder / "scores.log", "a"))
    if (folder / "metric-raises").exists():
        raise RuntimeError("the metric broke")
    if (folder / "metric-kills").exists():
        os._exit(1)
    return float(distorted.samples.mean())
"""


@pytest.fixture
def run(project, evalpipe, inline):
    (project.folder / "own.py").write_text(METRIC)

    def run(*options, status=0):
        inline.clear()
        done = evalpipe(*project.arguments, *options)
        assert done.status == status, done.err
        return done

    return run


def lines(project, name):
    return len((project.folder / name).read_text().splitlines())


@pytest.mark.parametrize("keep", ["", "options.keep_streams = true", "options.keep_streams = false"])
def test_a_new_metric_gives_the_numbers_of_a_fresh_run_and_keeps_the_times(project, run, inline, keep):
    tables = project.toy("x", keep), LTW + keep + "\n", WEBP + keep
    project.write(*tables)
    run()
    before = project.table("points")
    project.write(*tables, keys='metrics = ["ms_ssim", "psnr", "ssim"]')
    done = run()
    assert len(project.calls()) == (24 if "false" in keep else 12)
    assert {tuple(task.metrics) for task in inline} == {("ms_ssim", "ssim")}
    assert {bool(task.streams) for task in inline if task.codec == "ltw"} == {"true" in keep}
    assert "differ" not in done.err
    added = project.table("points")
    pd.testing.assert_frame_equal(added[list(before)].drop(columns="missing"), before.drop(columns="missing"))
    run("--recompute")
    same = ["image", "label", "variant", "size_bytes", "stream_sha256", "psnr", "ssim", "ms_ssim", "missing"]
    pd.testing.assert_frame_equal(added[same], project.table("points")[same])


def test_scores_of_several_runs_add_up_and_a_changed_metric_is_redone_alone(project, run, inline):
    for metrics in (["psnr"], ["own:own"], ["ssim"], ["ssim", "own:own", "psnr"]):
        project.write(project.toy("x"), keys=f"metrics = {metrics}")
        run()
    assert (inline, len(project.calls()), lines(project, "scores.log")) == ([], 12, 12)
    (project.folder / "own.py").write_text(METRIC + "# changed")
    assert "12 points needed no encoding" in run().err
    assert ({tuple(task.metrics) for task in inline}, len(project.calls())) == ({("own:own",)}, 12)


def test_a_point_leads_to_its_bytes(project, run):
    project.write('[codecs.j]\ncodec = "jpeg"\nquality = 60\n', LTW)
    run()
    points, file = project.table("points"), io.BytesIO()
    assert points.query("label == 'ltw'")["stream_sha256"].isna().all()
    Image.open(project.folder / "images/a.png").save(file, "JPEG", quality=60, optimize=True)
    digest = points.query("label == 'j' and image == 'a'")["stream_sha256"].item()
    stream = Streams(ResultFolder(project.results)).read(digest)
    assert hashlib.sha256(stream).hexdigest() == digest
    assert Image.open(io.BytesIO(stream)).tobytes() == Image.open(file).tobytes()


@pytest.mark.parametrize("kind", ["toy", "program"])
def test_a_metric_that_fails_does_not_lose_the_encoding(project, run, kind):
    project.write(getattr(project, kind)("x"), keys='metrics = ["own:own"]')
    (project.folder / "metric-raises").touch()
    assert "are kept" in run(status=3 if kind == "toy" else 2).err
    (project.folder / "metric-raises").unlink()
    run()
    assert len(project.calls()) == len(project.table("points")) == 12
    assert project.table("points")[["encode_seconds", "decode_seconds"]].notna().all(axis=None)


@pytest.mark.parametrize(("kind", "encodings"), [("toy", 4), ("program", 1)])
def test_nor_does_one_that_kills_its_worker(project, evalpipe, kind, encodings):
    (project.folder / "own.py").write_text(METRIC)
    project.write(
        project.toy("x", steps=[4]) if kind == "toy" else project.program("x", quality=[1]),
        keys='metrics = ["own:own"]',
    )
    options = "--images", project.folder / "images/a.png"
    (project.folder / "metric-kills").touch()
    assert "its worker died" in project.run(*options).stderr
    (project.folder / "metric-kills").unlink()
    assert project.run(*options).returncode == 0
    assert len(project.calls()) == encodings


@pytest.mark.parametrize("mend", ["the machine", "the study"])
def test_nor_does_a_decoder(project, run, mend):
    project.write(project.program("x"))
    (project.folder / "broken").touch()
    run(status=2)
    assert len(project.calls()) == 3
    if mend == "the study":
        project.study.write_text(project.study.read_text().replace("/broken", "/mended"))
    else:
        (project.folder / "broken").unlink()
    assert "3 from kept streams" in run("--dry-run").out
    run()
    assert len(project.calls()) == len(project.table("points")) == 12


def test_a_second_encoding_of_another_size_is_said_beside_the_numbers(project, run):
    label = project.program("x", "options.keep_streams = false", before="test -e $PWD/more && echo >> $1;")
    project.write(label)
    run()
    before = project.table("points")
    (project.folder / "more").touch()
    project.write(label, keys=BOTH)
    for _ in range(2):
        assert "12 of the points of x were encoded again, and their size differs" in run().err
    assert list(project.table("points")["size_bytes"]) == list(before["size_bytes"])
    assert re.search(r'class="notice">12 of the points', (project.results / "reports/mine/index.html").read_text())
    assert "differs" in repr(Results(project.results, "mine"))
    assert "differs" not in run("--recompute-label", "x").err


def test_a_damaged_stream_is_encoded_again(project, run):
    project.write(project.toy("x"))
    run()
    (pack,) = project.results.glob("streams/*.pack")
    pack.write_bytes(pack.read_bytes()[:-1] + b"?")
    project.write(project.toy("x"), keys=BOTH)
    assert f"{pack} is damaged" in run().err
    project.write(project.toy("x"), keys='metrics = ["psnr_hvs"]')
    assert "damaged" not in run().err
    assert len(project.calls()) == 13


def test_one_label_is_recomputed_and_the_others_are_left(project, run):
    project.write(project.toy("anchor"), project.toy("mine", "times = 2"))
    run()
    assert "to compute: 12\n" in run("--recompute-label", "mine", "--dry-run").out
    assert "Did you mean 'mine'" in run("--recompute-label", "mien", status=2).err
    (project.folder / "raise-8").touch()
    run("--recompute-label", "mine", status=3)
    assert len(project.calls()) == 36 and all("times" in call for call in project.calls()[24:])
    run(status=3)
    assert len(project.table("points")) == 21


def test_a_longer_timeout_encodes_nothing_again(project, run):
    for more in ("", "timeout_seconds = 7200"):
        project.write(project.program("x", more))
        run()
    assert len(project.calls()) == 12


def test_programs_leave_their_cost_and_their_log(project, run):
    hog = 'python3 -c "bytes(1) * 200_000_000; print(sum(range(3_000_000)))"; sleep 0.5; echo $1;'
    project.write(project.program("x", quality=[1], before=hog))
    run("--images", project.folder / "images/a.png")
    (row,) = project.table("points").itertuples()
    assert 200e6 < row.encode_peak_bytes < 240e6 and row.decode_peak_bytes < 20e6
    assert 0.02 < row.encode_cpu_seconds < row.encode_seconds - 0.4
    assert row.encode_log == "4499998500000\n{input}"


def test_what_a_script_calls_is_named_or_tracked(project, run):
    (project.folder / "lib").mkdir()
    for name, text in {"wrap.sh": 'exec lib/encoder "$@"', "lib/encoder": 'cp "$1" "$2"'}.items():
        (project.folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (project.folder / name).chmod(0o755)
    table = '[codecs.x]\ncodec = "command"\nencode = ["./wrap.sh", "{input}", "{stream}"]\n'
    table += 'decode = ["cp", "{stream}", "{output}"]\n'
    project.write(table)
    assert "depends_on" not in run().err
    assert run().err.count("x (wrap.sh) are reused, but what a script calls is not tracked") == 1
    project.write(table, "options.depends_on = []")
    assert "depends_on" not in run().err
    project.write(table, 'options.depends_on = ["lib/", "cp"]')
    run()
    sizes = project.table("points")["size_bytes"]
    assert "; 0 computed" in run().err
    with (project.folder / "lib/encoder").open("a") as script:
        script.write('echo >> "$2"\n')
    assert "depends_on" not in run().err
    assert list(project.table("points")["size_bytes"]) == list(sizes + 1)
    shutil.rmtree(project.folder / "lib")
    assert "'lib/' is no file or folder" in run(status=2).err


def test_options_is_still_free_as_a_parameter(project, run):
    project.write(project.toy("x", 'options = ["a", "b"]'), project.toy("y", "options = { from = 1, to = 2, by = 1 }"))
    run()
    assert len(project.table("points")) == 48
    project.write(project.toy("x", "options.keep_stream = true"))
    assert "Did you mean 'keep_streams'" in run(status=2).err


def test_failures_are_grouped_by_cause(project, run):
    fault = 'test $0 = 4 && exit 7; test $0 -gt 1 && echo "$1: no room after $$ ms" && exit 3;'
    project.write(project.program("x", before=fault))
    done = run(status=3)
    assert done.err.count("warning: x failed") == 2
    assert "x failed 6 times, on a, b, c" in done.err and "{input}: no room" in done.err
    table = (project.results / "reports/mine/failures.md").read_text()
    assert re.findall(r"\| x +\| +(\d) \| a, b, c .*?status (\d)", table) == [("6", "3"), ("3", "7")]


def test_a_folder_of_version_1_gains_a_metric_and_then_has_its_streams(
    tmp_path, monkeypatch, evalpipe, inline, request
):
    shutil.copytree(request.config.rootpath / "tests/upgrades/reuse-0.1.0", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    sql = "SELECT size_bytes, encode_seconds, stream_sha256 FROM points WHERE label = 'runs' ORDER BY 1"
    before, study = query(sql, "results"), tmp_path / "study.toml"
    assert before["stream_sha256"].isna().all()
    for metric, encoded in (("psnr_hvs", True), ("d3", False)):
        inline.clear()
        study.write_text(study.read_text().replace('["psnr",', f'["psnr", "{metric}",'))
        assert "differ" not in evalpipe("run", study).err
        assert {not task.streams for task in inline if getattr(task, "codec", "") == "command"} == {encoded}
    after = query(sql, "results")
    assert after["stream_sha256"].notna().all() and after.iloc[:, :2].equals(before.iloc[:, :2])
