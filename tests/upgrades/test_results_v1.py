"""A folder that schema version 1 wrote, with its study file and two nights. It must open whole for ever."""

import json
import shutil
from pathlib import Path

import pytest

from pipeline import Results
from workflows import query

ROWS = {"points": 48, "bd": 18, "optima": 4, "estimates": 2, "gains": 6, "failures": 0, "runs": 2, "images": 3}
ROWS |= {"nightly": 25, "nightly_points": 96}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("results-v1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_every_view_has_its_rows(folder):
    assert {view: len(query(f"FROM {view}", "results")) for view in ROWS} == ROWS


def test_the_report_is_rebuilt_with_the_stored_figures_and_crops(folder, evalpipe):
    shutil.rmtree("train")
    stored = Results("results", "kept").table("bd").query("split == 'train' and label == 'jpeg' and metric == 'psnr'")
    done = evalpipe("report")
    assert done.status == 0, done.err
    page = Path("results/reports/kept/index.html").read_text()
    assert f"{stored['bd_rate_percent'].mean():.2f}" in page
    assert "data:image/png" in page


def test_a_new_night_is_compared_with_the_stored_baseline(folder, evalpipe, inline):
    evalpipe("nightly", "study.toml")
    night = json.loads(Path("results/reports/kept/nightly/nightly.json").read_text())
    assert night["baseline"]["time"].startswith("2026-12-21")
    assert {curve["status"] for curve in night["curves"] if curve["label"] == "usq"} <= {"pass", "improvement"}
    assert sum(curve["images_compared"] for curve in night["curves"]) == 24
    assert len(query("SELECT DISTINCT run_id FROM nightly", "results")) == 3
    assert not Path("results/damaged").exists()
