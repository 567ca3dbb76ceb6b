"""Whole nights, with an outside codec on a real cluster."""

import shutil
import subprocess
import sys
import time
from xml.etree import ElementTree

import pandas as pd
import pyarrow as pa
import pytest

from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from workflows.cli import main
from workflows.nightly.history import read_nights
from workflows.nightly.retention import prune

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture(scope="module")
def first_night(make_team, tmp_path_factory):
    team = make_team(tmp_path_factory.mktemp("team"))
    assert main(["nightly", *map(str, team.options)]) == 0
    assert team.night()["verdict"] == "accepted"
    assert (team.outputs.parent / "index.html").exists()
    return team


@pytest.fixture
def team(first_night, tmp_path, monkeypatch):
    # Drawing costs more than these nights do.
    monkeypatch.setattr("workflows.nightly.night.write_report", lambda results: None)
    monkeypatch.setattr("workflows.nightly.outputs.sections.trend_plots", lambda *arguments: [])
    return first_night.moved_to(shutil.copytree(first_night.folder, tmp_path / "team"))


def test_an_unchanged_codec_passes_with_zero_and_a_renamed_image_counts(team, evalpipe):
    (team.folder / "images" / "calm.png").rename(team.folder / "images" / "still.png")
    git = ["git", "-C", team.folder, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "Start"], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    baseline = team.baseline.read_bytes()

    done = evalpipe("nightly", *team.options, "--codec-checkout", team.folder)
    night = team.night()
    assert (done.status, night["verdict"], night["commit"], night["codec_commit"]) == (0, "pass", commit, commit)
    assert [row["bd_rate_percent"] for row in night["comparisons"]] == [0, 0, 0]
    assert team.baseline.read_bytes() == baseline and not (team.folder / "alarm").exists()
    points = pd.read_parquet(max((team.results / "nightly_points").iterdir()))
    assert set(points["run_id"]) == {night["run_id"]}
    assert (points["rate_setting"] == "step=" + points["step"].astype(int).astype(str)).all()
    assert "failed" not in done.err


def test_an_outside_codec_made_two_percent_larger_fails_though_its_version_stays(team, evalpipe):
    (team.folder / "pad").write_text("all\n")
    done = evalpipe("nightly", *team.options)
    night = team.night()
    assert done.status == 1 and night["codec_versions"] == night["baseline"]["codec_versions"]
    assert night["curves"][0]["mean_bd_rate_percent"] == pytest.approx(2, abs=0.02)
    assert (team.folder / "alarm").read_text().split("\n")[:3] == [
        "regression",
        str(team.outputs / "nightly.json"),
        "regression",
    ]
    assert (team.folder / "alarm.md").read_text() == (team.outputs / "summary.md").read_text()


def test_one_bad_image_fails_and_is_named(team, evalpipe):
    (team.folder / "pad").write_text("97\n")
    done = evalpipe("nightly", *team.options)
    assert done.status == 1 and "odd <&> one +2.0" in done.out
    assert [row["image"] for row in team.night()["comparisons"] if row["status"] == "regression"] == ["odd <&> one"]
    assert "odd <&> one" in ElementTree.parse(team.outputs / "junit.xml").find(".//failure").get("message")


@pytest.mark.parametrize("where", ["all", "97"])
def test_a_crashing_encoder_is_no_pass(team, evalpipe, where):
    (team.folder / "crash").write_text(f"{where}\n")
    assert evalpipe("nightly", *team.options).status == 3
    assert team.night()["verdict"] == "inconclusive"
    assert "assertion <failed>" in ElementTree.parse(team.outputs / "junit.xml").find(".//error").text
    assert (team.folder / "alarm").exists()


@pytest.mark.parametrize("damage", ["encode", "images/calm.png"])
def test_a_broken_build_or_image_is_recorded(team, evalpipe, damage):
    (team.folder / damage).unlink()
    (team.folder / damage).write_text("")
    done = evalpipe("nightly", *team.options)
    assert done.status == 3 and damage in done.out
    assert team.night()["verdict"] == "inconclusive" and (team.folder / "alarm").exists()
    assert list(pd.read_parquet(team.results / "nightly")["verdict"]) == ["accepted", "inconclusive"]


@pytest.mark.parametrize("mistake", ["mean_bd_rate = 1", "keep_nights = 0", "timed_labels = ['min']", "= no TOML"])
def test_a_bad_study_is_bad_input_and_replaces_the_last_verdict(make_team, tmp_path, evalpipe, mistake):
    team = make_team(tmp_path)
    sound = team.study.read_text()
    team.study.write_text(f"{sound}{mistake}\n")
    assert evalpipe("nightly", *team.options).status == 2 and not team.results.exists()
    team.study.write_text(sound)
    assert evalpipe("nightly", *team.options, "--baseline", tmp_path / "absent.parquet").status == 3
    before = team.night()["run_id"]
    team.study.write_text(f"{sound}{mistake}\n")
    assert evalpipe("nightly", *team.options).status == 2
    assert team.night()["run_id"] != before and "absent.parquet" not in team.night()["summary"]


def test_a_second_night_keeps_off_and_a_killed_one_leaves_all_whole(team, evalpipe):
    (team.folder / "hang").write_text("all\n")
    kept = {path: path.read_bytes() for path in [team.baseline, *team.results.glob("nightly*/*")]}
    command = [sys.executable, "-m", "workflows.cli", "nightly", *team.options, "--accept"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as first:
        try:
            deadline = time.monotonic() + 120
            while not (team.folder / "hanging").exists():
                assert first.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            outputs = {path: path.read_bytes() for path in team.outputs.iterdir()}
            second = evalpipe("nightly", *team.options)
        finally:
            first.kill()
    assert second.status == 3 and "another run is writing" in second.err
    assert all(path.read_bytes() == content for path, content in (kept | outputs).items())
    assert "was killed" in team.night()["summary"]

    # The next night goes on, and clears away the dead one's traces.
    (team.folder / "hang").unlink()
    team.study.write_text(team.study.read_text() + "keep_nights = 1\n")
    assert evalpipe("nightly", *team.options).status == 0
    history = pd.read_parquet(team.results / "nightly").drop_duplicates("run_id")
    assert list(history["verdict"]) == ["accepted", "pass"]
    assert {path.stem for path in (team.results / "runs").iterdir()} == set(history["run_id"])


def test_retention_drops_only_the_stored_work_of_expired_nights(team):
    folder = ResultFolder(team.results)
    (baseline,) = read_nights(folder, pytest.fail)
    run = pd.read_parquet(folder.files("runs")[0])
    # A slow encoding is stored before its scores, which then have a part of their own.
    part = next(
        own for own in map(pd.read_parquet, folder.files("store")) if "coding" not in own or own["coding"].isna().all()
    )
    for name, command in [("old", "evalpipe nightly"), ("mixed", "evalpipe nightly"), ("by-hand", "evalpipe run")]:
        run.assign(command=command).to_parquet(folder.path("runs", name))
        (team.results / "logs" / name).mkdir(parents=True)
    store = Store(folder)
    for names in (["old"], ["mixed", "by-hand"]):
        rows = [part.assign(run_id=name, work=part["work"] // 2 + len(name)).drop(columns="batch") for name in names]
        store.append([pa.Table.from_pandas(pd.concat(rows), preserve_index=False)])
    later = [
        baseline.model_copy(update={"run_id": name, "verdict": "pass", "time": baseline.time.replace(year=year)})
        for year, name in enumerate(["old", "mixed", "new"], 2100)
    ]
    prune(folder, [baseline, *later], "team", 1)
    left = {baseline.run_id, "by-hand"}
    assert {path.stem for path in folder.files("runs")} == left
    assert {name for path in folder.files("store") for name in pd.read_parquet(path)["run_id"]} == left
    assert [path.name for path in (team.results / "logs").iterdir() if path.name != baseline.run_id] == ["by-hand"]


def test_a_dry_run_counts_every_point_and_writes_nothing(team, evalpipe):
    before = team.night()
    done = evalpipe("nightly", *team.options, "--dry-run")
    assert done.status == 0 and "12" in done.out and team.night() == before
