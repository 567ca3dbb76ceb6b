"""The manual's three walk-throughs, typed as they stand, must print the lines that they show."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]


def shape(line):
    """A line apart from its figures, paths and hashes, which differ from machine to machine."""
    return " ".join(re.sub(r"\S*/\S*/\S*|[-+]?\b\w*\d[\w.:-]*", "#", line).split())


class Reader:
    def __init__(self, page, folder):
        self.text, self.folder = (ROOT / "docs" / page).read_text(), folder
        blocks = "".join(re.findall(r"^```console\n(.*?)^```", self.text, re.M | re.S))
        self.steps = [step.splitlines() for step in re.split(r"(?m)^\$ ", blocks)[1:]]
        for study in re.findall(r"^```toml\n(.*?)^```", self.text, re.M | re.S):
            (folder / "evalpipe.toml").write_text(study)

    def shell(self, line):
        env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        return subprocess.run(line, shell=True, cwd=self.folder, env=env, text=True, capture_output=True, check=False)

    def type_next(self, status=0):
        line, *shown = self.steps.pop(0)
        done = self.shell(line)
        print("$", line, done.stdout, done.stderr, sep="\n")
        assert done.returncode == status, done.stderr
        printed = list(map(shape, done.stdout.splitlines()))
        for one in shown:
            assert any(other.startswith(shape(one.removesuffix("..."))) for other in printed), (one, done.stdout)
        return shown


def crops(photos, folder):
    folder.mkdir()
    for name in ("astronaut", "coffee"):
        Image.open(photos / f"{name}.png").crop((100, 60, 356, 252)).save(folder / f"{name}.png")


def test_web_codecs(tmp_path, photos):
    shutil.copytree(photos, tmp_path / "photos")
    reader = Reader("web-codecs.md", tmp_path)
    shown = re.findall(r"(?m)^(AVIF|JPEG XL) \((\S+)\) +ssimulacra2 +(\S+)", "\n".join(reader.type_next()))
    bd = pd.read_parquet(tmp_path / "results/bd").groupby(["label", "variant"])["bd_rate_percent"].mean()
    found = [bd[{"AVIF": "avif", "JPEG XL": "jxl"}[title], variant] for title, variant, _ in shown]
    assert len(found) == 2 and found == pytest.approx([float(percent) for *_, percent in shown], abs=0.5)
    assert (tmp_path / "results/reports/web/speed_ssimulacra2.svg").exists()
    reader.type_next()
    assert reader.steps == [["evalpipe view web"]]  # test_viewer.py drives it in Chromium.


def test_learned_model(tmp_path, photos, compressai_python):
    """With two images for Kodak's, a model of a few seconds' training, and a curve that is as poor."""
    reader = Reader("learned-model.md", tmp_path)
    study = tmp_path / "evalpipe.toml"
    study.write_text(study.read_text().replace('["kodak"]', '["two"]').replace('"kodak"', "2"))
    crops(photos, tmp_path / "two")
    shutil.copy(ROOT / "examples/compressai/adapter.py", tmp_path)
    (tmp_path / "env").symlink_to(Path(compressai_python).parents[1])
    train = [compressai_python, ROOT / "tests/codec/python/train_small_model.py", photos / "coffee.png", "60"]
    subprocess.run(train, cwd=tmp_path, check=True)
    curve = {"bpp": [0.01, 0.1, 0.5, 2], "psnr-rgb": [5, 10, 15, 30], "ms-ssim-rgb": [0.05, 0.3, 0.6, 0.99]}
    (tmp_path / "jpeg.json").write_text(json.dumps({"name": "JPEG", "results": curve}))
    reader.type_next()
    named = re.findall(r"`(\w+\.(?:tex|pdf))`", reader.text)
    assert len(named) == 3 and all((tmp_path / "results/reports/learned" / name).exists() for name in named)


@pytest.mark.slurm
def test_nightly_on_slurm(tmp_path, photos, program):
    program("cwebp")
    reader = Reader("nightly-on-slurm.md", tmp_path)
    crops(photos, tmp_path / "images")
    (source := tmp_path / "encoder").mkdir()
    (source / "enc.sh").write_text('#!/bin/sh\nexec cwebp -m 6 -q "$1" "$2" -o "$3"\n')
    (source / "dec.sh").write_text('#!/bin/sh\nexec dwebp "$1" -ppm -o "$2"\n')
    (source / "Makefile").write_text("all: enc dec\n")
    (source / ".gitignore").write_text("enc\ndec\n")

    def commit(change, subject):
        git = f"git add . && git -c user.name=a -c user.email=a@b commit -q --allow-empty -m '{subject}'"
        assert reader.shell(f"cd encoder && {change} && {git}").returncode == 0

    commit("git init -q", "Start")
    reader.type_next()
    for number in range(5):
        commit(*[("true", "Tidy"), ("sed -i 's/-m 6/-m 2/' enc.sh", "Search fewer modes")][number == 2])
    reader.type_next(status=1)
    assert any("Search fewer modes" in line for line in reader.type_next())
    reader.type_next()
    assert not reader.steps and (tmp_path / "results/reports/guard/nightly/index.html").exists()
