import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import evalpipe as face

PACKAGES = ("cluster", "codec", "metrics", "pipeline", "workflows")
COMMAND = Path(sys.executable).with_name("evalpipe")


@pytest.fixture
def crowded(tmp_path):
    """Runs a program in a folder that is on the path, and has a file or a package of each of our names."""
    (tmp_path / "codec").mkdir()
    for name in ("cluster", "codec/__init__", "pipeline", "workflows"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('theirs')")
    (tmp_path / "metrics.py").write_text(
        "import evalpipe\ndef own(x, y): return float(isinstance(x, evalpipe.Picture))"
    )
    environment = os.environ | {"PYTHONPATH": "."}
    return lambda *words: subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)


def test_it_has_every_supported_name():
    supported = {name: getattr(package, name) for package in map(import_module, PACKAGES) for name in package.__all__}
    assert {name: getattr(face, name) for name in face.__all__} == supported
    assert face.__version__[0].isdigit()
    assert not hasattr(face, "Catalog")


@pytest.mark.parametrize("start", [[COMMAND], [sys.executable, "-m", "evalpipe"], [sys.executable, "-mevalpipe"]])
def test_the_command_starts_whatever_is_on_the_path(crowded, start):
    done = crowded(*start, "--version")
    assert (done.stdout, done.stderr) == (f"evalpipe {face.__version__}\n", "")


def test_so_do_its_workers(crowded, tmp_path, photos):
    (tmp_path / "evalpipe.py").write_text("raise SystemExit('theirs')")
    (tmp_path / "evalpipe.toml").write_text(
        'metrics = ["metrics:own"]\n[report]\ncrops = 0\n[codecs.a]\ncodec = "jpeg"\nquality = 50'
    )
    done = crowded(COMMAND, "run", "--images", photos / "camera.png", "--workers=1")
    assert done.returncode == 0, done.stderr
    assert face.Results(tmp_path / "results", "evalpipe").points()["own"].tolist() == [1]


@pytest.mark.parametrize("code", ["import evalpipe", "import sys; sys.path.pop(0); import evalpipe"])
def test_importing_names_the_files_that_clash(crowded, tmp_path, code):
    last = crowded(sys.executable, "-c", code).stderr.splitlines()[-1]
    assert last.startswith("ImportError") and "Rename yours" in last
    assert f"{tmp_path}/metrics.py" in last and f"{tmp_path}/codec/__init__.py" in last


def test_a_dict_is_a_study_and_its_results_show_their_table(tmp_path, photos, inline):
    codecs = {
        "a": {"codec": "jpeg", "quality": range(20, 100, 20)},
        "<b>": {"codec": "jpeg", "quality": np.arange(20, 100, 20), "optimize": np.False_},
    }
    study = face.load_study({"images": (Path("camera.png"),), "codecs": codecs, "report": {"crops": 0}}, folder=photos)
    results = face.run_study(study, tmp_path)
    number = f"{results.table('bd')['bd_rate_percent'].item():+.2f}"
    page = results._repr_html_()
    assert f"<td>{number}</td>" in page and "&lt;b&gt;" in page and "<b>" not in page
    assert number in repr(results)


def test_a_bad_dict_is_explained():
    with pytest.raises(face.InputError, match=r"(?s)the study: .*Did you mean 'metrics'"):
        face.load_study({"metric": ["psnr"], "codecs": {"a": {"codec": "jpeg"}}})
