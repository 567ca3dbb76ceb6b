import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest
from PIL import Image

from cluster.errors import ClusterError, SiteError
from cluster.site import Site
from cluster.slurm.jobscript import driver_job, job_script, job_shape
from cluster.spec import ClusterSpec

pytestmark = pytest.mark.usefixtures("no_slurm")


def script(folder=Path("/shared"), **site):
    return job_script(ClusterSpec("slurm", site=Site(**site)), folder, "run")


def directives(text):
    return [line.removeprefix("#SBATCH ") for line in text.splitlines() if line.startswith("#SBATCH")]


def test_the_header_holds_the_settings_and_nothing_is_written(tmp_path):
    text = script(tmp_path, partition="p", account="a", qos="q", cores=8, memory="4GB", walltime="1-02")
    assert directives(text) == [
        "-J evalpipe-run", "-p p", "-A a", "-n 1", "--cpus-per-task=8", "--mem=4096M", "-t 26:00:00",
        f'--output="{tmp_path}/run/job-%j.log"', "--open-mode=append", "--qos=q",
    ]  # fmt: skip
    assert "--workers=8" in text
    assert list(tmp_path.iterdir()) == []
    subprocess.run(["/bin/bash", "-n"], input=text, text=True, check=True)


def test_directives_are_skipped_by_option_not_by_substring():
    assert set(directives(script(partition="p"))) - set(
        directives(script(partition="p", skip_directives=["--partition", "--mem"]))
    ) == {"-p p", "--mem=2048M"}
    assert [line for line in directives(script(directives=["--mem-per-cpu=1G"])) if "--mem" in line] == [
        "--mem-per-cpu=1G"
    ]


def test_a_gpu_job_has_one_gpu_and_a_cuda_worker():
    text = script(gpus=4, gpu_type="a100", cores=3)
    assert {"--gres=gpu:a100:1", "--cpus-per-task=3"} <= set(directives(text))
    assert " --cuda " in text


@pytest.mark.parametrize(
    ("workers", "site", "shape"),
    [
        (None, {}, (4, 1)),
        (None, {"jobs": 3, "cores": 8}, (3, 8)),
        (20, {"jobs": 9, "cores": 8}, (3, 8)),
        (2, {"cores": 8}, (1, 2)),
        (None, {"gpus": 3, "cores": 8}, (3, 1)),
        (None, {"gpus": 1, "jobs": 5}, (5, 1)),
    ],
)
def test_jobs_and_workers_in_each(workers, site, shape):
    assert job_shape(ClusterSpec("slurm", workers, Site(**site))) == shape


def test_an_ambiguous_number_of_gpus_is_refused():
    with pytest.raises(SiteError, match="each job has one GPU"):
        script(gpus=2, jobs=4)


@pytest.mark.parametrize(
    ("target", "wanted"),
    [("slurm", {"--cpus-per-task=1"}), ("local", {"--cpus-per-task=6"}), ("cuda", {"--gres=gpu:6"})],
)
def test_a_driver_asks_for_what_it_computes_on(target, wanted):
    assert wanted <= set(directives(driver_job(ClusterSpec(target, 6), ["true"], Path("/shared/run")).job_script()))


@pytest.mark.parametrize(("folder", "cause"), [("/a\n#SBATCH --hold", "line break"), ("/a\\b", "backslash")])
def test_paths_that_a_script_cannot_hold_are_refused(folder, cause):
    with pytest.raises(SiteError, match=cause):
        script(Path(folder))


def test_a_machine_without_slurm_says_so(start):
    with pytest.raises(ClusterError, match="sbatch is not on the PATH"), start("slurm", scheduler_interface="lo"):
        pass


def test_gpus_that_are_not_there_are_explained(start, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    error, cause = (ClusterError, "no GPU") if find_spec("dask_cuda") else (SiteError, "cuda12 or cuda13")
    with pytest.raises(error, match=cause), start("cuda"):
        pass


def test_the_default_memory_follows_the_largest_image(evalpipe, tmp_path):
    Image.new("L", (8000, 6250)).save(tmp_path / "large.png")
    (tmp_path / "s.toml").write_text('images = ["large.png"]\n[codecs.a]\ncodec = "ltw"\n')
    command = ["run", tmp_path / "s.toml", "--results", tmp_path / "r", "--cluster", "slurm", "--cores", 2, "--dry-run"]
    assert "--mem=6144M" in evalpipe(*command).out
    assert "--mem=1024M" in evalpipe(*command, "--memory", "1G").out
