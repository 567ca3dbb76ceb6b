"""A folder that schema version 2 wrote: scores of two runs on one coding, kept streams, a floor, and planes."""

import hashlib
import shutil
from pathlib import Path

import pandas as pd
import pytest

from evalpipe import query


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("results-v2"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_its_work_is_reused_and_its_streams_are_scored(evalpipe, inline):
    before = query("FROM points", "results")
    assert (evalpipe("run", "study.toml").status, inline) == (0, [])
    columns = [name for name in before if name != "schema_version"]
    pd.testing.assert_frame_equal(query("FROM points", "results")[columns], before[columns])
    Path("study.toml").write_text(Path("study.toml").read_text().replace('"ssim"', '"ssim", "wpsnr"'))
    assert "16 points needed no encoding" in evalpipe("run", "study.toml").err


def test_its_streams_are_exported(evalpipe):
    shutil.rmtree("images")
    assert evalpipe("export", "--to", "out").status == 0
    found = {hashlib.sha256(path.read_bytes()).hexdigest() for path in Path("out").glob("*/*")}
    assert found == set(query("FROM points", "results")["stream_sha256"]) and len(found) == 16
