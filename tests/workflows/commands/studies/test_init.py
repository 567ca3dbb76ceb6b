import re
from pathlib import Path

import pytest
from PIL import Image

from pipeline.study.file import load_study
from pipeline.study.sources import load_sources
from workflows.run.runner import run_study


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_default_study_has_images_and_is_never_overwritten(evalpipe):
    assert evalpipe("init").out.endswith("Next: evalpipe run\n")
    assert len(load_sources(load_study("evalpipe.toml")).images) == 4
    Path("evalpipe.toml").write_text("mine")
    assert evalpipe("init").status == 2
    assert Path("evalpipe.toml").read_text() == "mine"


def test_it_runs_from_another_folder_and_with_its_comments_switched_on(evalpipe, photos, inline, program):
    images = Path('my "é\\ {x} [1]')
    images.mkdir()
    Image.open(photos / "camera.png").crop((100, 100, 292, 292)).save(images / "a.png")
    file = Path("studies/_first try!.toml")
    assert evalpipe("init", file, "--images", images).status == 0
    assert run_study(load_study(file)).table("bd").bd_rate_percent.notna().tolist() == [True] * 4

    program("cwebp")
    file.write_text(re.sub(r"^# (?=\[|(?!test_)\w+ = )", "", file.read_text(), flags=re.M))
    results = run_study(load_study(file))
    assert results.run.status == "finished" and {"mine", "tuned"} < set(results.table("bd").label)


def test_missing_images_are_refused(evalpipe):
    done = evalpipe("init", "--images", "nowhere")
    assert done.status == 2 and "nowhere" in done.err and not Path("evalpipe.toml").exists()
