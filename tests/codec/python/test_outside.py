"""Codecs and metrics in another interpreter, without a run."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from codec import digests
from codec.base import Failure
from codec.python.named_files import Content, named_files
from evalpipe import InputError, Picture, get_codec, get_metric

PICTURE = Picture(np.arange(6 * 10 * 3).reshape(6, 10, 3) * 5, 1023)
PYTHONS = [sys.executable, *filter(None, [os.environ.get("EVALPIPE_TEST_OLD_PYTHON")])]


@pytest.fixture
def folder(tmp_path):
    shutil.copy(Path(__file__).with_name("model.py"), tmp_path)
    return tmp_path


def sweep(codec, *grid):
    return list(codec.sweep(PICTURE, grid, [get_metric("psnr_rgb")]))


@pytest.mark.parametrize("python", PYTHONS)
def test_their_folder_comes_first_and_is_the_working_one(folder, python):
    (folder / "codec").mkdir()
    (folder / "codec" / "__init__.py").write_text("from model import Model")
    (folder / "metrics.py").write_text(
        "import argparse; argparse.ArgumentParser().parse_args(); from codec import Model"
    )
    (folder / "w.txt").write_text("10")
    codec = get_codec("metrics:Model", folder, python=python)
    [point] = sweep(codec, {"checkpoint": "w.txt"})
    assert point.scores.values["psnr_rgb"] == pytest.approx(10 * np.log10(1023**2 / 12.5))
    assert point.encoding.log == "encoding 10 by 6"
    assert "numpy " in codec.version({})
    (folder / "model.py").write_text((folder / "model.py").read_text() + "# edited")
    assert get_codec("metrics:Model", folder, python=python).version({}) != codec.version({})


@pytest.mark.parametrize("python", PYTHONS)
@pytest.mark.parametrize(
    ("how", "cause", "processes"),
    [
        ("plain", "Model.encode raised RuntimeError: plain", 2),
        ("cuda", "device-side assert", 3),
        ("crash", "signal 11", 3),
        ("hang", "timeout of 1 s", 3),
        ("exit", "status 7", 3),
    ],
)
def test_a_mishap_costs_one_point(folder, python, how, cause, processes):
    grid = [{"step": step, "how": how, "timeout_seconds": 1 if step == 13 else 60} for step in (4, 13, 8)]
    before, failed, after = sweep(get_codec("model:Model", folder, python=python), *grid)
    assert before.size_bytes and after.size_bytes
    assert cause in failed.cause
    assert how == "exit" or ("in misbehave" in failed.cause and "model.py" in failed.cause)
    assert (folder / "events.log").read_text().count("setup cpu") == processes  # One of them only decodes.


def test_samples_from_0_to_1_are_refused(folder):
    whole, shares = sweep(
        get_codec("model:Model", folder, python=sys.executable), {"step": 4, "gain": 1.0}, {"step": 4, "gain": 1e-3}
    )
    assert whole.size_bytes and isinstance(shares, Failure) and "from 0 to 1023" in shares.cause


@pytest.mark.parametrize(
    ("name", "python", "message"),
    [
        ("model:Absent", sys.executable, "no attribute 'Absent'"),
        ("absent:Model", sys.executable, "No module named 'absent'"),
        ("model:Distance", sys.executable, "must define encode and decode, or estimate"),
        ("model:Model", "env/bin/python", "there is no program"),
        ("model:Model", "false", "It needs Python 3.8 or later, and NumPy"),
        ("jpeg", sys.executable, "named as module:name"),
    ],
)
def test_what_cannot_run(folder, name, python, message):
    with pytest.raises(InputError, match=message):
        get_codec(name, folder, python=python)


def test_the_process_dies_with_a_killed_worker(folder):
    script = (
        "import numpy, pathlib, sys; from evalpipe import Picture, get_codec;"
        "codec = get_codec('model:Model', pathlib.Path(sys.argv[1]), python=sys.executable);"
        "codec.encode(Picture(numpy.zeros((2, 2), int), 255), {'step': 13, 'how': 'hang'})"
    )
    with subprocess.Popen([sys.executable, "-c", script, folder]) as worker:
        while not ((log := folder / "events.log").exists() and log.read_text()):
            assert worker.poll() is None
            time.sleep(0.02)
        guest = psutil.Process(int(log.read_text().split()[0]))
        worker.kill()
    _, alive = psutil.wait_procs([guest], timeout=10)
    assert not alive or guest.status() == psutil.STATUS_ZOMBIE


def test_which_parameters_name_files(tmp_path):
    for name in ("a.pth", "b.pth", "calls.txt", "net/weights.bin", "fast/x"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    params = {
        "w": ["a.pth", "b.pth"],
        "log_file": "calls.txt",
        "model": "net",
        "mode": "fast",
        "q": 3,
        "x": "\0" + "y" * 999,
    }
    assert [path.name for path in named_files(params, tmp_path)] == ["a.pth", "b.pth", "net"]
    planned = Content.of(tmp_path / "a.pth")
    (tmp_path / "a.pth").write_text("a.pth and more")
    assert planned.still_holds()
    (tmp_path / "a.pth").write_text("other, and longer")
    assert not planned.still_holds()


def test_a_large_file_is_read_once_across_processes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(digests, "_SETTLED_NS", 0)
    reads, read = [], digests._read_digest
    monkeypatch.setattr(digests, "_read_digest", lambda path: reads.append(path) or read(path))
    found = []
    for content in (b"a", None, b"b"):
        if content:
            time.sleep(0.02)
            (tmp_path / "w.pth").write_bytes(content * (9 << 20))
        digests._settled_digest.cache_clear()
        found.append(digests.file_digest(tmp_path / "w.pth"))
    assert found[0] == found[1] != found[2] and len(reads) == 2
