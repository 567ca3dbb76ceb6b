"""Runs of users' models: in their own environment or ours, with honest rates."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from evalpipe import query

ROOT = Path(__file__).parents[3]
OURS = """
import model
from evalpipe import Codec, Metric, Picture

def ours(theirs):
    class Ours(theirs, Codec):
        def __init__(self):
            model.note("made")

        def decode(self, stream, params):
            return Picture(super().decode(stream, params).squeeze(), 255)
    return Ours

Model, Leaky, Both = map(ours, (model.Model, model.Leaky, model.Both))

class Estimating(model.Estimating, Codec): ...

class Distance(model.Distance, Metric):
    name = "distance"

    def prepare(self, reference):
        return lambda samples: self(reference, Picture(samples, reference.peak))

class Helpers(Model):
    def setup(self): raise AssertionError
    def estimate(self, picture, params): return 3.0
"""
PYTHON = f"python = {json.dumps(sys.executable)}"
where = pytest.mark.parametrize("module", ["model", "ours"])


@pytest.fixture(autouse=True)
def sources(project):
    shutil.copy(ROOT / "tests/codec/python/model.py", project.folder)
    (project.folder / "ours.py").write_text(OURS)
    for number in range(1, 5):
        (project.folder / f"q{number}.txt").write_text(str(2 << number))


def label(module, name, more="step = [4, 8, 16, 32]"):
    return f'[codecs.mine]\ncodec = "{module}:{name}"\n{more}\n' + f"options.{PYTHON}\n" * (module == "model")


def events(project):
    return [line.split(maxsplit=1) for line in (project.folder / "events.log").read_text().splitlines()]


CHECKPOINTS = 'checkpoint = ["q1.txt", "q2.txt", "q3.txt", "q4.txt"]'


@where
def test_a_model_is_set_up_once_and_each_checkpoint_loaded_once_untimed(project, module):
    for index in range(3, 6):
        project.image(f"images/{index}.png", index)
    metric = f'{{ metric = "model:Distance", {PYTHON} }}' if module == "model" else '"ours:Distance"'
    project.write(label(module, "Model", f"{CHECKPOINTS}\nload_seconds = 0.5"), keys=f'metrics = ["psnr", {metric}]')
    done = project.finish(driver := project.start("--workers", "1"))
    assert done.returncode == 0, done.stderr
    counts = Counter(event for _, event in events(project))
    # The second process decodes one trial point.
    assert (counts["setup cpu"], counts["load"], counts["metric setup"]) == (2, 5, 1)
    assert counts["made"] <= 4
    assert not [event for pid, event in events(project) if int(pid) == driver.pid and event != "made"]
    points = project.table("points")
    assert len(points) == 24 and points["encode_seconds"].max() < 0.4
    first = points[(points["image"] == "a") & (points["checkpoint"] == "q1.txt")]
    assert first["distance"].item() == pytest.approx(
        (np.asarray(Image.open(project.folder / "images/a.png")) % 4).mean() / 255
    )


@where
@pytest.mark.parametrize("more", ["", "quiet = true"])
def test_a_decoder_that_leans_on_its_encoder_fails(project, evalpipe, inline, module, more):
    project.write(project.toy("toy"), label(module, "Leaky", f"step = [8, 16]\n{more}"))
    for _ in range(2):
        done = evalpipe(*project.arguments)
        assert done.status == 3 and "does not decode alone" in done.err
        assert set(project.table("points")["label"]) == {"toy"} and len(project.table("failures")) == 6


@where
def test_a_retrained_checkpoint_is_computed_again(project, evalpipe, inline, module):
    project.write(label(module, "Model", CHECKPOINTS))
    assert evalpipe(*project.arguments).status == 0
    (project.folder / "q1.txt").write_text("64")
    assert "12 points; 3 computed" in evalpipe(*project.arguments).err
    points = project.table("points").set_index(["checkpoint", "image"])["psnr"]
    assert (points["q1.txt"] < points["q4.txt"]).all()


def test_points_with_no_record_of_their_checkpoint_are_computed_again(project, evalpipe, inline, monkeypatch):
    project.write(label("ours", "Model", CHECKPOINTS))
    with monkeypatch.context() as release:
        release.setattr("pipeline.work.catalog.named_files", lambda *_: [])
        evalpipe(*project.arguments)
    done = evalpipe(*project.arguments)
    assert "12 computed" in done.err and "do not record what q1.txt" in done.err


@where
def test_an_estimate_is_marked_wherever_it_is_used(project, evalpipe, inline, module):
    project.write(project.toy("toy"), label(module, "Estimating"))
    project.study.write_text(project.study.read_text().replace("crops = 0", "crops = 1"))
    done = evalpipe(*project.arguments)
    assert done.status == 0 and "mine (estimated rate)" in done.out and "no crop" not in done.err
    points = query("FROM points WHERE rate_is_estimated AND step = 8", project.results)
    assert list(points["label"]) == ["mine"] * 3 and list(points["bpp"]) == [1000.5 * 8 / 64**2] * 3
    assert points[["stream_sha256", "encode_seconds"]].isna().all(axis=None)
    report = project.results / "reports" / "mine"
    for stem in (
        "bd_summary",
        "bd_by_image_psnr",
        "worst_cases",
        "paper_table",
        "bd_of_means",
        "rd_psnr",
        "rate_difference_psnr",
    ):
        assert all("estimated" in path.read_text() for path in report.glob(f"{stem}.[cmts]*")), stem
    assert (
        "estimated" in evalpipe("query", "rate-at-quality", "--param", "quality=35", "--results", project.results).err
    )


@where
def test_the_gap_between_streams_and_estimates_is_told(project, evalpipe, inline, module):
    project.write(label(module, "Both"))
    assert "mine are +25.00 % against its estimated bits" in evalpipe(*project.arguments).out
    assert not project.table("points")["rate_is_estimated"].any()


def test_helpers_that_share_our_names_are_left_alone(project, evalpipe, inline):
    project.write(label("ours", "Helpers"))
    assert evalpipe(*project.arguments).status == 0
    assert project.table("points")["estimated_bpp"].isna().all()


def test_each_gpu_gets_one_worker(project, monkeypatch):
    (tool := project.folder / "nvidia-smi").write_text("#!/bin/sh\necho GPU 0: A; echo GPU 1: B\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{project.folder}:{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", project.folder.name)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    script = (
        "import os, sys; from pipeline.work.backend import model_device;"
        "print(model_device('auto'), os.environ.get('CUDA_VISIBLE_DEVICES'), flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(3)]
    told = sorted(worker.stdout.readline().strip() for worker in workers)
    for worker in workers:
        worker.communicate()
    assert told == ["cpu None", "cuda:0 0", "cuda:0 1"]


EVALUATE = """
import json, sys
from pathlib import Path
from compressai.utils.eval_model.__main__ import inference, inference_entropy_estimation, load_checkpoint, read_image
nets = {f"q{n}.pth": load_checkpoint("bmshj2018-hyperprior", False, f"q{n}.pth") for n in (1, 2, 3, 4)}
json.dump([
    {"label": label, "image": path.stem, "checkpoint": name, **measure(net, read_image(path))}
    for label, measure, paths in (("ours", inference, "*.png"), ("estimated", inference_entropy_estimation, "even.png"))
    for path in Path("rgb").glob(paths) for name, net in nets.items()
], sys.stdout)
"""


def test_the_example_adapter_gives_compressai_s_own_numbers(project, photos, compressai_python):
    def theirs(*arguments):
        return subprocess.run(
            [compressai_python, *arguments], cwd=project.folder, check=True, capture_output=True
        ).stdout

    shutil.copytree(ROOT / "examples/compressai", project.folder, dirs_exist_ok=True)
    assert len((project.folder / "adapter.py").read_text().splitlines()) < 25
    (project.folder / "rgb").mkdir()
    for name, size in (("even", (256, 192)), ("odd", (203, 171))):
        Image.open(photos / "coffee.png").crop((0, 0, *size)).save(project.folder / f"rgb/{name}.png")
    theirs(ROOT / "tests/codec/python/train_small_model.py", photos / "coffee.png", "60")
    study = project.study.read_text().replace("env/bin/python", compressai_python).replace('"kodak"]', '"rgb"]')
    ours = study[study.index("[codecs.ours]") : study.index("[codecs.jpeg]")]
    estimated = ours.replace(".ours", ".estimated").replace("adapter:Hyperprior", "estimating:Estimated")
    project.study.write_text(f"{study}{estimated}[report]\ncrops = 0\n")
    done = project.run("--workers", "1")
    assert done.returncode == 0, done.stderr

    both = pd.DataFrame(json.loads(theirs("-c", EVALUATE))).merge(
        project.table("points"), on=["label", "image", "checkpoint"]
    )
    assert len(both) == 12 and both["psnr_rgb"].nunique() >= 8
    # CompressAI hands its decoder the sizes for nothing. A stream that decodes alone needs 8 bytes for them.
    header_bpp = 64 * (both["label"] == "ours") / (both["width"] * both["height"])
    np.testing.assert_allclose(both["bpp_y"] - header_bpp, both["bpp_x"], rtol=1e-6)
    np.testing.assert_allclose(both["psnr_rgb"], both["psnr-rgb"], atol=1e-4)
    np.testing.assert_allclose(both["ms_ssim_rgb"], both["ms-ssim-rgb"], atol=2e-5)
    assert (project.results / "reports/learned/rd_psnr_rgb.pdf").exists()
