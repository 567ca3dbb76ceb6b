import re

import numpy as np
import pytest

from codec.registry import get_codec
from metrics.core.picture import Picture
from workflows.commands.machine.checkup import check_codecs, check_gpu, check_slurm


@pytest.fixture(autouse=True)
def no_site_file(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))


def test_a_machine_without_slurm_or_a_gpu_has_no_problem(evalpipe, no_slurm):
    done = evalpipe("doctor")
    assert (done.status, done.err) == (0, "")
    for line in ("ok +local cluster", "ok +codec ltw", "ok +codec jpeg ", "note +GPU driver", "note +Slurm +sbatch"):
        assert re.search(f"(?m)^{line}", done.out)


def test_a_bad_site_file_is_a_problem(evalpipe, no_slurm, tmp_path, monkeypatch):
    for slow in ("check_install", "check_codecs"):
        monkeypatch.setattr(f"workflows.commands.machine.checkup.{slow}", tuple)
    (tmp_path / "site.toml").write_text("core = 4")
    done = evalpipe("doctor", "--site", tmp_path / "site.toml")
    assert done.status == 3
    assert re.search(r"(?s)problem +site file.*Did you mean 'cores'", done.out)


def test_a_codec_that_decodes_wrongly_is_found(monkeypatch):
    monkeypatch.setattr(type(get_codec("ltw")), "decode", lambda *_: Picture(np.zeros((64, 64), np.uint8), 255))
    finding = next(check_codecs())
    assert finding.verdict == "problem"
    assert "decoded picture is wrong" in finding.text


def test_a_driver_that_fails_is_quoted(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho Driver/library version mismatch; exit 18")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert any("version mismatch" in finding.text for finding in check_gpu())


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("settings", "verdict", "text"),
    [
        ("cores = 2", "ok", "would take the jobs (4, of 2"),
        ('partition = "nowhere"', "problem", "invalid partition"),
        ('walltime = "3h"', "problem", "allows 60 minutes"),
    ],
)
def test_slurm_is_asked_about_the_site(tmp_path, settings, verdict, text):
    (tmp_path / "site.toml").write_text(settings)
    *_, finding = check_slurm(tmp_path / "site.toml")
    assert finding.verdict == verdict
    assert text in finding.text
