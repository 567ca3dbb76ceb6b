"""Nothing lost, nothing doubled: the real command, with real workers, on each kind of cluster."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store

STEPS = range(2, 18)
SLURM = ("--cluster", "slurm", "--jobs", "2", "--memory", "1GiB")
SCHEDULER = """
import sys, time
import dask
from distributed import LocalCluster
# Otherwise it closes, for good, a worker that is being restarted 15 s after an earlier death.
dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
if __name__ == "__main__":
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback) as cluster:
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    script = tmp_path_factory.mktemp("scheduler") / "scheduler.py"
    script.write_text(SCHEDULER)
    with subprocess.Popen(
        [sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield process.stdout.readline().strip()


@pytest.fixture(params=["local", "address", pytest.param("slurm", marks=pytest.mark.slurm)])
def cluster(request):
    if request.param == "address":
        return "--cluster", request.getfixturevalue("address")
    return SLURM if request.param == "slurm" else ("--workers", "2")


@pytest.fixture
def undisturbed(project, evalpipe, inline):
    """The project has a study of 48 slow points, and these are their values."""
    project.write(project.toy("x", steps=STEPS))
    assert evalpipe(*project.arguments).status == 0
    points = project.measured()
    shutil.rmtree(project.results)
    (project.folder / "calls.log").unlink()
    project.write(project.toy("x", "sleep = 0.1", STEPS))
    return points


def stored_points(project):
    parts = [pd.read_parquet(path) for path in ResultFolder(project.results).files("store")]
    return len({key for part in parts for key in zip(part["picture"], part["work"], strict=True)})


def jobs(project):
    listing = subprocess.run(["squeue", "-h", "-o", "%i %T %Z"], capture_output=True, text=True, check=True).stdout
    return [line.split()[:2] for line in listing.splitlines() if str(project.folder) in line]


def test_a_killed_driver_loses_only_unfinished_tasks(project, undisturbed, cluster):
    chance = random.Random(str(cluster[0]))
    for _ in range(2):
        driver, calls = project.start(*cluster), len(project.calls()) + chance.randint(3, 12)
        project.wait_until(lambda calls=calls: len(project.calls()) >= calls, driver)
        time.sleep(chance.random() / 10)
        driver.kill()
        driver.wait()
    if "--cluster" in cluster and cluster != SLURM:  # These workers are not the run's to end.
        time.sleep(1)
    else:
        project.wait_for_workers_to_end()
    stored, calls = stored_points(project), len(project.calls())
    assert 0 < stored < 48

    # The last run also loses a worker.
    driver = project.start(*cluster)
    project.wait_until(lambda: len(project.calls()) >= calls + 6, driver)
    if cluster == SLURM:
        subprocess.run(["scancel", next(job for job, state in jobs(project) if state == "RUNNING")], check=True)
    else:
        os.kill(int(project.calls()[-1].split()[0]), signal.SIGKILL)
    done = project.finish(driver)
    assert done.returncode == 0, done.stderr
    assert f"48 points; {48 - stored} computed" in done.stderr
    assert len({call.split(maxsplit=1)[1] for call in project.calls()[calls:]}) == 48 - stored
    pd.testing.assert_frame_equal(project.measured(), undisturbed)
    assert not list(project.results.rglob("*.pem")) + list(project.results.rglob("*.key"))
    if cluster == SLURM:
        project.wait_until(lambda: not jobs(project))


def test_failing_points_cost_only_themselves_and_are_retried(project, evalpipe, inline, cluster):
    for name in "bc":
        (project.folder / f"images/{name}.png").unlink()
    # Declared cheap, so that good and bad points share a task.
    project.write(project.toy("x", "cost = 0.01", steps=(4, 8, 16)))
    faults = [project.folder / "raise-4", project.folder / "kill-8"]
    for fault in faults:
        fault.touch()
    done = project.run(*cluster)
    assert done.returncode == 3, done.stderr
    assert list(project.table("points")["step"]) == [16]
    causes = project.table("failures").set_index("parameters")["cause"]
    assert "the toy broke" in causes["cost=0.01, step=4"]
    assert "worker" in causes["cost=0.01, step=8"]
    assert "the toy broke" in (project.results / "reports/mine/index.html").read_text()

    for fault in faults:
        fault.unlink()
    calls = len(project.calls())
    assert evalpipe(*project.arguments).status == 0
    assert (len(project.calls()) - calls, len(project.table("points")), len(project.table("failures"))) == (2, 3, 0)


def test_a_second_writer_is_refused_a_query_is_right_and_an_interrupt_keeps_the_work(project, undisturbed, evalpipe):
    project.write(project.toy("x", "sleep = 0.5", STEPS))
    driver = project.start("--workers", "1")
    project.wait_until((project.results / "points/mine.parquet").exists, driver)
    second = evalpipe(*project.arguments)
    assert second.status == 2
    assert f"another run is writing here (process {driver.pid}" in second.err
    answer = evalpipe(
        "query", "select image, step, size_bytes from points", "--results", project.results, "--format", "csv"
    )
    rows = answer.out.splitlines()[1:]
    assert 0 < len(rows) == len(set(rows))
    assert set(rows) <= set(undisturbed[["image", "step", "size_bytes"]].to_csv(index=False).splitlines())

    driver.send_signal(signal.SIGINT)
    done = project.finish(driver)
    assert done.returncode == 130
    assert len(project.table("points")) == stored_points(project)
    assert list(project.table("runs")["status"]) == ["stopped"]
    project.wait_for_workers_to_end()


@pytest.fixture
def small_disk(project):
    """Mounts a file system of its own on the result folder, and gives a function that changes its options."""
    project.results.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "none", project.results], capture_output=True
    ).returncode:
        pytest.skip("mounting a small file system needs root")
    yield lambda options: subprocess.run(["mount", "-o", f"remount,{options}", project.results], check=True)
    subprocess.run(["umount", "--lazy", project.results], check=True)


def test_a_full_disk_and_a_read_only_one_get_clear_errors(project, evalpipe, inline, small_disk):
    project.write(project.toy("x", steps=STEPS))
    small_disk("size=100k")
    done = evalpipe(*project.arguments)
    assert done.status == 3
    assert "No space left on device. Free some space" in done.err
    stored = stored_points(project)
    assert 0 < stored < 48
    assert not Store(ResultFolder(project.results)).set_aside_damaged()

    small_disk("size=8m")
    assert f"48 points; {48 - stored} computed" in evalpipe(*project.arguments).err
    small_disk("ro")
    done = evalpipe(*project.arguments)
    assert done.status == 2
    assert "Read-only file system. Make the folder writable" in done.err
    assert "48" in evalpipe("query", "select count(*) from points", "--results", project.results).out


def test_prune_works_on_a_disk_that_is_quite_full(project, evalpipe, inline, small_disk):
    project.write(project.toy("x"))
    evalpipe(*project.arguments)
    with pytest.raises(OSError, match="No space"):
        (project.results / "filler").write_bytes(bytes(9 << 20))
    done = evalpipe("prune", "--streams", "--results", project.results)
    assert done.status == 0 and "12 streams" in done.out, done.err


@pytest.mark.slurm
def test_a_submitted_driver_runs_the_study_on_slurm(project):
    project.write('[codecs.x]\ncodec = "ltw"\ndelta = [0.3, 0.4]\n')
    for name in ("metrics", "codec", "pipeline", "cluster"):
        (project.folder / f"{name}.py").write_text("raise SystemExit('the user\\'s own module was imported')\n")
    done = project.run(*SLURM, "--submit")
    assert done.returncode == 0, done.stderr
    log = Path(done.stdout.strip().split("goes to ")[1])
    project.wait_until(lambda: not jobs(project))
    assert "Report: " in log.read_text()
    run = project.table("runs").iloc[0]
    assert (run["status"], run["cluster"]) == ("finished", "slurm")
    assert run["points"] == len(project.table("points")) > 40


UNLUCKY = """
import contextlib, os, time
import numpy as np
from evalpipe import Codec, Picture

class Unlucky(Codec):
    def encode(self, picture, params):
        with contextlib.suppress(FileExistsError):
            (self.folder / "victim").symlink_to(str(os.getpid()))
        if os.readlink(self.folder / "victim") == str(os.getpid()):
            raise RuntimeError(params["error"])
        time.sleep(0.05)
        return bytes(params["q"]) + np.array(picture.samples.shape[:2], "u2").tobytes()

    def decode(self, stream, params):
        return Picture(np.zeros(np.frombuffer(stream[-4:], "u2"), np.uint8), 255)
"""


@pytest.mark.parametrize(
    ("error", "workers", "said"),
    [("it broke", 2, "but not on a second try"), ("CUDA error: an illegal memory access", 1, "CUDA error that sticks")],
)
def test_a_worker_that_always_raises_costs_nothing(project, error, workers, said):
    (project.folder / "unlucky.py").write_text(UNLUCKY)
    project.write(f'[codecs.x]\ncodec = "unlucky:Unlucky"\nerror = "{error}"\nq = {{ from = 1, to = 20, by = 1 }}\n')
    done = project.run("--workers", str(workers))
    assert (done.returncode, len(project.table("points")), said in done.stderr) == (0, 60, True), done.stderr
