"""The choice of a backend where there is no GPU."""

import os
import subprocess
import sys

import pytest

from metrics.core.device.errors import GpuError
from metrics.core.errors import InputError
from metrics.registry import get_metric
from pipeline.work import backend, hardware


@pytest.fixture(autouse=True)
def no_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.delenv("NUMBA_ENABLE_CUDASIM", raising=False)
    backend._choose.cache_clear()
    yield
    backend._choose.cache_clear()


def test_auto_imports_nothing_slow():
    script = (
        "import sys; from pipeline.work.backend import choose_backend; "
        "print(choose_backend('auto'), *{'numpy', 'numba', 'cupy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=os.environ, text=True) == "cpu\n"


@pytest.mark.parametrize(
    ("installed", "visible", "reason"),
    [(False, "0", "without the extra cuda12 or cuda13"), (True, "", "shows no GPU"), (True, "0", "no NVIDIA driver")],
)
def test_auto_says_why_and_cuda_never_falls_back(monkeypatch, installed, visible, reason):
    def no_library(name):
        raise OSError(name)

    monkeypatch.setattr(backend, "find_spec", lambda _: installed)
    monkeypatch.setattr(hardware.ctypes, "CDLL", no_library)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert backend.choose_backend("auto") == "cpu"
    assert reason in backend.explain_backend("auto")
    with pytest.raises(GpuError, match=f"needs a GPU, but .*{reason}"):
        backend.choose_backend("cuda")


@pytest.mark.cuda
def test_a_driver_without_a_device_is_no_gpu(monkeypatch):
    monkeypatch.setattr(backend, "_why_no_gpu", lambda: None)
    assert backend.explain_backend("auto").startswith("cpu (CUDA finds no GPU (cudaError")


def test_an_unknown_backend():
    with pytest.raises(InputError, match="Did you mean 'cuda'"):
        backend.choose_backend("cudo")


def test_commands_that_need_a_gpu_say_so(evalpipe, photos):
    image = photos / "camera.png"
    for arguments in (["gpu-check"], ["score", image, image, "--backend", "cuda"]):
        done = evalpipe(*arguments)
        assert (done.status, done.out, "evalpipe doctor" in done.err) == (2, "", True)


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("names", "pixels", "shared", "expected"),
    [
        (["psnr", "ms_ssim"], 400_000, 1, "cpu"),
        (["psnr", "ms_ssim"], 400_000, 11, "cuda"),
        (["psnr", "vif"], 400_000, 11, "cpu"),
        (["ssimulacra2"], 400_000, 1, "cuda"),
        (["ssimulacra2"], 4_000, 1, "cpu"),
    ],
)
def test_auto_gives_a_gpu_only_what_should_be_faster_there(monkeypatch, names, pixels, shared, expected):
    monkeypatch.setattr(backend, "choose_backend", lambda _: "cuda")
    metrics = list(map(get_metric, names))
    assert [backend.backend_for(asked, metrics, pixels, shared) for asked in ("auto", "cuda")] == [expected, "cuda"]


@pytest.mark.cuda
def test_a_v100_under_cuda_13_is_no_usable_gpu(monkeypatch):
    monkeypatch.setattr(backend, "_why_no_gpu", lambda: None)
    monkeypatch.setattr("metrics.core.device.runtime._architecture", lambda: 70)
    for name, answer in {
        "getDeviceCount": 1,
        "getDeviceProperties": {"name": b"V100"},
        "runtimeGetVersion": 13000,
    }.items():
        monkeypatch.setattr(f"cupy.cuda.runtime.{name}", lambda *_, answer=answer: answer)
    assert backend.explain_backend("auto") == (
        "cpu (V100 is too old for CUDA 13: install evalpipe with the extra cuda12)"
    )
