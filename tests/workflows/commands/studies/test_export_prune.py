import hashlib
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from pipeline.store.folder import ResultFolder
from pipeline.store.streams import Streams

pytestmark = pytest.mark.usefixtures("inline", "undrawn")

JPEG = '[codecs.jpeg]\ncodec = "jpeg"\nquality = [30, 80]\noptimize = [true, false]\n'
LTW = '[codecs.ltw]\ncodec = "ltw"\nxi = "auto"\n'


@pytest.fixture
def command(project, evalpipe):
    def command(*words, status=0):
        done = evalpipe(*words, "--results", project.results)
        assert done.status == status, done.err
        return done

    return command


def streams(project):
    return len(Streams(ResultFolder(project.results)))


def test_exported_files_are_those_that_were_scored(project, command, tmp_path):
    project.write(JPEG, LTW)
    command("run", project.study)
    done = command("export", "--to", tmp_path / "out", "--image", "b", "--decoded")
    manifest, points = pd.read_csv(tmp_path / "out/manifest.csv"), project.table("points").query("image == 'b'")
    assert f"Encoding {len(points) - 4} points again" in done.err
    assert sorted(manifest["size_bytes"]) == sorted(points["size_bytes"])
    assert manifest["stream"][0] == "jpeg/b_optimize=true_quality=30.jpg" and manifest["stream"].iloc[-1].endswith(
        ".ltw"
    )
    original = np.asarray(Image.open(project.folder / "images/b.png"), float)
    for row in manifest.itertuples():
        content = (tmp_path / "out" / row.stream).read_bytes()
        assert (len(content), hashlib.sha256(content).hexdigest()) == (row.size_bytes, row.stream_sha256)
        for name in [row.decoded, *[row.stream] * (row.label == "jpeg")]:
            error = np.mean((np.asarray(Image.open(tmp_path / "out" / name)) - original) ** 2)
            assert 10 * np.log10(255**2 / error) == pytest.approx(row.psnr)
    command("export", "--to", tmp_path / "out", "--image", "[ac]", "--label", "jpeg")
    assert len(pd.read_csv(tmp_path / "out/manifest.csv")) == len(manifest) + 8


def test_kept_streams_need_no_image_and_no_encoder_and_names_stay_in_the_folder(project, command, tmp_path):
    project.image("images/=a b.png", 4)
    project.image("images/=a_b.png", 5)
    project.write(project.program('"../x"', quality=[1]))
    command("run", project.study)
    shutil.rmtree(project.folder / "images")
    command("export", "mine", "--to", tmp_path / "out")
    assert sorted(path.name for path in tmp_path.glob("out/_x/=*")) == ["=a_b_quality=1.png", "=a_b_quality=1~2.png"]
    assert "'=a b" in (tmp_path / "out/manifest.csv").read_text() and len(project.calls()) == 5
    assert "cannot read" in command("export", "--to", tmp_path / "out", "--decoded", status=3).err


def test_export_never_passes_another_stream_off_as_the_points(project, command, tmp_path):
    project.write(project.program("x", "options.keep_streams = false", [1], "test -e $PWD/more && echo >> $1;"))
    command("run", project.study)
    (project.folder / "more").touch()
    assert "gave another" in command("export", "--to", tmp_path / "out", status=3).err
    assert not list(tmp_path.glob("out/x/*"))
    (tmp_path / "out/manifest.csv").write_text("mine")
    assert "left as it is" in command("export", "--to", tmp_path / "out", status=2).err
    assert "Did you mean 'x'" in command("export", "--to", tmp_path / "o", "--label=xx", status=2).err


def test_prune_frees_what_no_study_uses_and_nothing_else(project, command, inline):
    project.write(project.toy("x", steps=(4, 8)), LTW)
    project.study.write_text(project.study.read_text().replace('"mine"', '"other"'))
    command("run", project.study)
    other = project.study.rename(project.folder / "other.toml")
    project.write(project.toy("x"), keys='color = "ycbcr"')
    command("run", project.study)
    project.write(project.toy("x", steps=(8, 16)), keys='metrics = ["psnr", "ssim"]')
    command("run", project.study)
    files = sorted(project.results.rglob("*"))
    assert "Would free" in (said := command("prune", "--dry-run").out) and "3 points and 3 streams" in said
    assert sorted(project.results.rglob("*")) == files
    assert "3 points and 3 streams" in command("prune").out and streams(project) == 9
    inline.clear()
    command("run", project.study)
    command("run", other)
    assert not inline and "0 points and 0 streams" in command("prune").out

    points = project.table("points")
    assert "9 streams" in command("prune", "--streams").out and not list(project.results.glob("streams/*"))
    command("run", project.study)
    assert not inline and project.table("points").equals(points)


def test_prune_spares_the_encodings_of_points_that_failed(project, command):
    project.write(project.program("x"))
    (project.folder / "broken").touch()
    command("run", project.study, status=2)
    assert "is unfinished" in command("prune").err and streams(project) == 3


def test_prune_leaves_a_folder_of_version_1_whole(project, command, request, inline, monkeypatch):
    shutil.rmtree(project.folder / "images")
    shutil.copytree(request.config.rootpath / "tests/upgrades/reuse-0.1.0", project.folder, dirs_exist_ok=True)
    assert "0 points and 0 streams" in command("prune").out


def test_a_nightly_encodes_afresh_and_frees_old_streams(project, command, monkeypatch):
    monkeypatch.setattr("workflows.nightly.night.write_report", lambda results: None)
    monkeypatch.setattr("workflows.nightly.outputs.sections.trend_plots", lambda *arguments: [])
    project.write(project.program("x", quality=[1], before="cat $PWD/night >> $1;"), "[nightly]\nkeep_nights = 2\n")
    for night in range(5):
        (project.folder / "night").write_text(str(night))
        command("nightly", project.study)
    assert (len(project.calls()), streams(project)) == (15, 6)
