"""The real command, as an ordinary user, while root breaks the hosts of .ci/multi-host.sh."""

import shutil
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pandas as pd
import pytest
from PIL import Image

pytestmark = [pytest.mark.slurm, pytest.mark.hosts]

STUDY = """
images = ["images"]
report.crops = 0
[codecs.copy]
codec = "command"
encode = ["sh", "tools/encode.sh", "{input}", "{stream}", "{q}"]
decode = ["cp", "{stream}", "{output}"]
q = { from = 1, to = 12, by = 1 }
options.depends_on = []
"""


def root(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


@pytest.fixture
def site(tmp_path, photos):
    for folder in ("images", "tools"):
        (tmp_path / folder).mkdir()
    Image.open(photos / "camera.png").crop((0, 0, 48, 32)).save(tmp_path / "images/a.png")
    (tmp_path / "tools/encode.sh").write_text('hostname >> calls; sleep 1; cp "$1" "$2"')
    (tmp_path / "study.toml").write_text(STUDY)
    tmp_path.parent.chmod(0o755)
    shutil.chown(tmp_path, "owner")

    def start(*options):
        command = ["as", "owner", sys.executable, "-m", "evalpipe", "run", "study.toml", "--cluster=slurm", *options]
        driver = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        stack.callback(driver.terminate)
        return driver

    def finish(driver):
        said = driver.communicate(timeout=200)[0]
        assert driver.returncode == 0, said
        assert len(pd.read_parquet(tmp_path / "results/points")) == 12
        return said

    def hide(host, folder):
        root("on", host, "mount", "-t", "tmpfs", "tmpfs", folder)
        stack.callback(root, "on", host, "umount", "--lazy", folder)

    with ExitStack() as stack:
        yield SimpleNamespace(path=tmp_path, start=start, finish=finish, hide=hide, afterwards=stack.callback)


@pytest.mark.parametrize(
    ("host", "hidden", "options", "reason"),
    [
        ("n2", "tools", ["--jobs=2", "--memory=5G"], "it failed where others succeeded"),
        ("n1", "tools", ["--jobs=2", "--memory=1G"], "it failed where others succeeded"),
        ("n2", "images", ["--jobs=2", "--memory=5G"], "cannot read"),
        ("n1", sys.prefix, ["--jobs=5", "--memory=1G"], "before any of its workers had joined"),
    ],
    ids=["encoder", "encoder, with all the jobs there", "images", "environment"],
)
def test_a_host_that_lacks_something_costs_nothing_and_is_named(site, host, hidden, options, reason):
    site.hide(host, site.path / hidden)
    said = site.finish(site.start(*options))
    assert f"{host} was set aside" in said and reason in said


def test_drained_nodes_are_waited_for_with_slurms_reason(site):
    root("scontrol", "update", "nodename=n[1-2]", "state=drain", "reason=test")
    try:
        driver = site.start("--jobs=3")
        assert "pending (" in driver.stdout.readline()
    finally:
        root("scontrol", "update", "nodename=n[1-2]", "state=resume")
    site.finish(driver)


@pytest.mark.slow
def test_a_suspended_job_is_replaced(site, eventually):
    driver = site.start("--jobs=1")
    eventually((site.path / "calls").exists, 90)
    root("scontrol", "suspend", root("squeue", "--noheader", "--states=running", "--format=%i").strip())
    site.finish(driver)


@pytest.mark.slow
def test_the_only_jobs_node_is_lost(site, eventually):
    driver = site.start("--jobs=1")
    eventually((site.path / "calls").exists, 90)
    root("link", host := (site.path / "calls").read_text().split()[0], "down")
    site.afterwards(root, "link", host, "up")
    site.finish(driver)


def test_a_submitted_driver_whose_folder_the_nodes_lack_is_an_error(site):
    (site.path / "login-only").mkdir(0o777)
    shutil.chown(site.path / "login-only", "owner")
    for host in ("n1", "n2"):
        site.hide(host, site.path / "login-only")
    driver = site.start("--submit", "--results=login-only/results")
    assert "do not share" in driver.communicate()[0] and driver.returncode == 3
