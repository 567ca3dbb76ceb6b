import json
import os

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from codec.ltw.cuda import pixels, transform, trees
from codec.ltw.cuda.parity import Case
from metrics.core.device.errors import GpuError
from metrics.hvs import cuda as hvs
from pipeline.work import backend, hardware
from workflows.commands.machine import checkup

STUDY = """
name = "tiny"
images = ["a.png"]
metrics = ["psnr", "ssim", "psnr_hvs_m"]
anchor = "ltw"
[codecs.ltw]
codec = "ltw"
step = [6, 20]
delta = [0.3, 0.5]
[codecs.jpeg]
codec = "jpeg"
quality = [50]
"""


@pytest.fixture
def images(tmp_path):
    samples = Case(12, 13, 3, 255).picture().samples
    Image.fromarray(samples).save(tmp_path / "a.png")
    Image.fromarray(samples & 0xF0).save(tmp_path / "b.png")
    return tmp_path / "a.png", tmp_path / "b.png"


@pytest.fixture
def undecided():
    backend._choose.cache_clear()
    yield
    backend._choose.cache_clear()


def test_score_matches_the_cpu(evalpipe, images, traffic):
    backend.choose_backend("cuda")
    traffic.launches.clear()
    arguments = ["score", *images, "--json", "--color", "ycbcr", "--backend"]
    on_cpu, automatic = evalpipe(*arguments, "cpu"), evalpipe(*arguments, "auto")
    assert (automatic.out, traffic.launches) == (on_cpu.out, {})
    assert "cpu (the CUDA simulator is used only with --backend cuda)" in automatic.err
    on_device = evalpipe(*arguments, "cuda")
    assert traffic.launches.keys() == {"compare", "scale_losses", "block_errors"}
    assert json.loads(on_device.out) == pytest.approx(json.loads(on_cpu.out), abs=1e-5)


def test_sequences_are_scored_on_the_device(evalpipe, tmp_path, traffic):
    for name, frame in (("a", range(24)), ("b", range(2, 26))):
        (tmp_path / name).write_bytes(b"YUV4MPEG2 W4 H4 F25:1 C420jpeg\n" + 2 * (b"FRAME\n" + bytes(frame)))
    backend.choose_backend("cuda")
    traffic.launches.clear()
    arguments = ["score", tmp_path / "a", tmp_path / "b", "--metric=psnr", "--metric=psnr_cb", "--backend"]
    assert evalpipe(*arguments, "cuda") == evalpipe(*arguments, "cpu")
    assert traffic.launches == {"compare": 4}


def test_a_run_matches_the_cpu_and_its_rows_say_where_they_were_made(evalpipe, images, tmp_path, inline):
    study = tmp_path / "study.toml"
    study.write_text(STUDY)
    tables = {}
    for name in ("cuda", "cpu"):
        done = evalpipe("run", study, "--results", tmp_path / name, "--workers", 1, "--backend", name)
        assert done.status == 0, done.err
        tables[name] = pd.read_parquet(tmp_path / name / "points").sort_values(["label", "step", "delta"])
        assert list(tables[name]["backend"]) == [name] * 5
    numbers = ["size_bytes", "psnr", "ssim", "psnr_hvs_m"]
    assert tables["cuda"][numbers].to_numpy() == pytest.approx(tables["cpu"][numbers].to_numpy(), abs=2e-5)


@pytest.mark.parametrize(
    ("module", "name", "wrong", "fault"),
    [
        (transform, "_WEIGHTS", transform._WEIGHTS * np.float32(1 + 2e-7), "the coefficients differ"),
        (trees, "_quantized", lambda value, scale, _: np.int32(value * scale), "the streams differ"),
        (pixels, "_blended", lambda base, *_: base, "the decoded pixels differ"),
        (hvs, "_THRESHOLDS", hvs._THRESHOLDS * np.float32(1.01), "psnr_hvs_m is"),
        (hvs, "_BASIS", None, "TypeError"),
    ],
    ids=["transform", "quantizer", "pixels", "metric", "crash"],
)
def test_a_gpu_that_fails_its_self_check_is_refused(undecided, monkeypatch, module, name, wrong, fault):
    monkeypatch.setattr(module, name, wrong)
    with pytest.raises(GpuError, match=f"failed its self-check.*{fault}"):
        backend.choose_backend("cuda")


def test_auto_takes_a_sound_gpu_for_one_worker_and_refuses_a_faulty_one(undecided, monkeypatch, tmp_path):
    monkeypatch.setattr(backend, "_is_simulated", lambda: False)
    monkeypatch.setattr(backend, "_why_no_gpu", lambda: None)
    monkeypatch.setattr("metrics.core.compiling.jit.cache_folder", lambda: tmp_path)
    monkeypatch.setattr(backend, "take_gpu", hardware.take_gpu.__wrapped__)
    for module in (backend, hardware):
        monkeypatch.setattr(module, "visible_gpus", lambda: [os.environ.get("CUDA_VISIBLE_DEVICES", "0")[0]])
    assert backend.explain_backend("auto") == "cuda (Numba's CUDA simulator passed its self-check)"
    assert backend.choose_backend("auto") == "cuda"
    backend._choose.cache_clear()
    assert backend.explain_backend("auto") == "cpu (other workers have the GPUs)"
    backend._choose.cache_clear()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1,0")
    monkeypatch.setattr(transform, "_WEIGHTS", -transform._WEIGHTS)
    with pytest.raises(GpuError, match="failed its self-check"):
        backend.choose_backend("auto")


def test_gpu_check(evalpipe, monkeypatch):
    done = evalpipe("gpu-check")
    assert (done.status, done.out.count("\nok "), "nothing is timed" in done.out) == (0, 3, True)
    monkeypatch.setattr(transform, "_WEIGHTS", -transform._WEIGHTS)
    done = evalpipe("gpu-check", "--no-benchmark")
    assert (done.status, done.out.count("\nFAILED "), "differs from the CPU" in done.err) == (3, 3, True)


def test_doctor_runs_the_self_check_where_there_is_a_driver(undecided, monkeypatch):
    monkeypatch.setattr(checkup, "_gpu_devices", lambda: "a GPU")
    monkeypatch.setattr(checkup, "_installed", lambda _: {"cupy-cuda13x": "14"})
    monkeypatch.setattr(transform, "_WEIGHTS", -transform._WEIGHTS)
    *_, finding = checkup.check_gpu()
    assert (finding.verdict, "the coefficients differ" in finding.text) == ("problem", True)
