"""dask-cuda's real workers, with NVML replaced. Their kernels run in the simulator."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from workflows.commands.machine.gpu_check import worker_faults

pytestmark = pytest.mark.cuda

# A codec that reports what its worker is, beside one that needs the GPU's kernels.
PLUGIN = """
import os

import numpy as np
from evalpipe import Codec, Picture
from distributed import get_worker


class Witness(Codec):
    name = "witness"

    def encode(self, picture, params):
        worker = get_worker()
        facts = [os.environ["CUDA_VISIBLE_DEVICES"], any("CPUAffinity" in name for name in worker.plugins)]
        facts += [worker.address[:6], os.environ.get("EVALPIPE_GPU_CORES") or os.environ["SLURM_CPUS_PER_TASK"]]
        (self.folder / "facts.txt").write_text(" ".join(map(str, facts)))
        return picture.samples.tobytes()

    def decode(self, stream, params):
        return Picture(np.frombuffer(stream, np.uint8).reshape(7, 9), 255)
"""
STUDY = """
name = "tiny"
images = ["a.png"]
metrics = ["psnr"]
anchor = "ltw"
[codecs.ltw]
codec = "ltw"
step = [20]
delta = [0.3, 0.5]
[codecs.witness]
codec = "witness:Witness"
quality = [1]
"""


@pytest.fixture
def run(tmp_path, photos):
    Image.open(photos / "camera.png").crop((200, 200, 209, 207)).save(tmp_path / "a.png")
    (tmp_path / "witness.py").write_text(PLUGIN)
    (tmp_path / "study.toml").write_text(STUDY)
    path = os.pathsep.join(filter(None, [str(Path(__file__).with_name("fake_nvml")), os.environ.get("PYTHONPATH")]))
    environment = {name: value for name, value in os.environ.items() if name != "CUDA_VISIBLE_DEVICES"}

    def run(*options, simulated=True, **more):
        command = [sys.executable, "-m", "evalpipe", "run", "study.toml", "--backend=cuda", "--start-timeout=90s"]
        variables = environment | {"PYTHONPATH": path, "NUMBA_ENABLE_CUDASIM": str(int(simulated))} | more
        return subprocess.run([*command, *options], cwd=tmp_path, env=variables, capture_output=True, text=True)

    return run


def facts_of(done, folder):
    assert done.returncode == 0, done.stderr
    assert list(pd.read_parquet(folder / "results" / "points")["backend"]) == ["cuda"] * 3
    return (folder / "facts.txt").read_text().split()


@pytest.mark.slurm
def test_dask_cuda_worker_joins_through_slurm(run, tmp_path):
    done = run("--cluster=slurm", "--partition=gpu", "--gpus=1", "--cores=2", "--memory=2GiB")
    device, *rest = facts_of(done, tmp_path)
    assert (device in ("0", "1"), rest) == (True, ["True", "tls://", "2"])


def test_a_local_cuda_cluster(run, tmp_path):
    *facts, cores = facts_of(run("--cluster=cuda", "--workers=1"), tmp_path)
    assert (facts, 1 <= int(cores) <= 8) == (["0", "True", "tls://"], True)


def test_a_mig_slice_gets_a_plain_worker(run, tmp_path):
    assert facts_of(run("--cluster=cuda", CUDA_VISIBLE_DEVICES="MIG-1"), tmp_path)[:2] == ["MIG-1", "False"]


def test_gpu_check_starts_a_real_worker(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("fake_nvml")))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", "1")
    assert worker_faults() == []


def test_a_worker_that_joins_without_a_device_stops_the_run(run):
    """dask-cuda only logs that it has no CUDA context."""
    done = run("--cluster=cuda", "--workers=1", simulated=False)
    if done.returncode == 0:
        pytest.skip("this machine has a real GPU")
    assert (done.returncode, "--backend cuda needs a GPU" in done.stderr) == (3, True), done.stderr
