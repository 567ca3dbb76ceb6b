"""A folder and a baseline that release 0.1.0 made: with ltw, a library, a program and a user's Python."""

import json
import shutil
from pathlib import Path

import imagecodecs
import pandas as pd
import PIL
import pytest

from evalpipe import Results
from workflows.studies import bundled

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def before(tmp_path, monkeypatch):
    """The release's results, in the current folder."""
    shutil.copytree(Path(__file__).with_name("reuse-0.1.0"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    results = Results("results", "kept")
    # The libraries are part of jpeg's version, and may have been upgraded since.
    monkeypatch.setattr(PIL, "__version__", results.run.versions["pillow"])
    monkeypatch.setattr(imagecodecs, "__version__", results.run.versions["imagecodecs"])
    monkeypatch.setattr(imagecodecs, "jpeg8_version", lambda: results.run.codec_versions["jpeg"][0].split(", ")[0])
    return results


def test_the_same_study_computes_nothing(before, evalpipe, inline):
    points, bd = before.points().drop(columns="schema_version"), before.table("bd")
    done = evalpipe("run", "study.toml")
    assert (done.status, inline) == (0, []), done.err
    after = Results("results", "kept")
    assert len(points) == 32
    pd.testing.assert_frame_equal(after.points()[list(points)], points)
    pd.testing.assert_frame_equal(after.table("bd"), bd)


def test_its_nightly_passes(before, evalpipe, inline):
    done = evalpipe("nightly", "study.toml")
    night = json.loads(Path("results/reports/kept/nightly/nightly.json").read_text())
    assert (done.status, night["verdict"]) == (0, "pass"), done.out
    assert night["codec_versions"] == night["baseline"]["codec_versions"]
    assert inline


def test_a_schedule_still_finds_a_paper_s_study():
    then = Path(bundled.__file__).with_name("deadzone.toml")
    assert bundled.study_path(str(then)) == bundled.bundled_studies()["deadzone"]
