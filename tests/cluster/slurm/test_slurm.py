"""Against a real Slurm: see .ci/slurm-tests.sh. Each test looks only at the jobs that bear its own name."""

import os
import signal
import stat
import subprocess
import time
from importlib import metadata

import psutil
import pytest

from cluster.errors import ClusterError, SiteError
from cluster.folder import run_folder
from cluster.session import Hints
from cluster.site import Site
from cluster.slurm.commands import restart_count
from cluster.slurm.jobscript import job_script
from cluster.slurm.submission import submit_driver
from cluster.spec import ClusterSpec

pytestmark = pytest.mark.slurm

AWKWARD = 'it\'s a "100%j" $HOME `id` #1; é'


def squeue(name, *options):
    command = ["squeue", "--noheader", f"--name=evalpipe-{name}", "--format=%i", *options]
    return subprocess.check_output(command, text=True).split()


def test_it_runs_with_no_configuration_and_leaves_nothing(start, finish, name, tmp_path, capfd):
    with start("slurm", 1) as session:
        statuses = [session.status() for _ in session.run(abs, [0])]
        (key,) = tmp_path.rglob("*.pem")
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
        seen = finish(session, lambda _: (os.environ["SLURM_JOB_ID"], psutil.Process().net_connections()), [0])
        job, links = seen[0].result
        assert squeue(name) == [job]
        assert {link.laddr.ip[:8] for link in links} == {"127.0.0.", "10.77.0."}
    assert any(status.pending_jobs == 1 for status in statuses)
    assert (statuses[-1].workers, statuses[-1].pending_jobs, statuses[-1].running_jobs) == (1, 0, 1)
    assert squeue(name) == []
    assert list((tmp_path / "cluster").iterdir()) == []
    assert capfd.readouterr() == ("", "")


def test_settings_and_awkward_text_reach_the_job(start, finish, tmp_path, name, monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "gpu")
    monkeypatch.setenv("SBATCH_JOB_NAME", "forgotten")
    for variable in ("SBATCH_OUTPUT=/dev/null", "SBATCH_ARRAY_INX=0-3", "SBATCH_EXPORT=NONE", "SLURM_MEM_PER_NODE=77"):
        monkeypatch.setenv(*variable.split("="))
    site = {
        "partition": "short",
        "jobs": 1,
        "cores": 2,
        "memory": "1.5GB",
        "scheduler_interface": "eth1",
        "worker_interface": "eth0",
        "prologue": ["export GREETING='hello there'", "echo from the prologue"],
        "scratch": f"{tmp_path}/it's `id` ${{SLURM_JOB_ID}}",
        "directives": ['--comment="a study"'],
    }
    with start("slurm", folder=tmp_path / AWKWARD, **site) as session:
        assert session.capacity == 2
        seen = finish(session, lambda task: dict(os.environ), [0])[0].result
        assert squeue(name, "--format=%P %l %C %m %k") == ["short", "10:00", "2", "1.50G", "a", "study"]
    assert seen["GREETING"] == "hello there"
    assert seen["SBATCH_JOB_NAME"] == "forgotten" and seen.get("SLURM_MEM_PER_NODE") != "77"
    assert seen["NUMBA_NUM_THREADS"] == "1"
    assert seen["TMPDIR"] == f"{tmp_path}/it's `id` {seen['SLURM_JOB_ID']}"
    assert "from the prologue" in (tmp_path / AWKWARD / name / f"job-{seen['SLURM_JOB_ID']}.log").read_text()


def test_a_cancelled_job_and_a_killed_worker_are_replaced(start, finish, tmp_path):
    def work(task):
        job = os.environ["SLURM_JOB_ID"]
        if task in (3, 8) and not (tmp_path / str(task)).exists():
            (tmp_path / str(task)).touch()
            subprocess.run(["scancel", job] if task == 3 else ["sh", "-c", f"kill -9 {os.getpid()}"])
            time.sleep(600)
        return job

    with start("slurm", 1) as session:
        outcomes = finish(session, work, range(12))
    assert [outcome.error for outcome in outcomes.values()] == [None] * 12
    assert outcomes[3].result == outcomes[11].result == max({outcome.result for outcome in outcomes.values()}, key=int)
    assert len(session.workers_seen()) == 3


def test_requeues_are_no_fault_of_the_task(start, finish, tmp_path):
    def work(task):
        if (so_far := len(list(tmp_path.glob("requeued-*")))) < 4:
            (tmp_path / f"requeued-{so_far}").touch()
            subprocess.run(["scontrol", "requeue", os.environ["SLURM_JOB_ID"]])
            time.sleep(600)
        return os.environ["SLURM_JOB_ID"], os.environ.get("SLURM_RESTART_COUNT", "0")

    with start("slurm", 1) as session:
        for batch in session.run(work, [0]):
            for job in squeue(session._pool._run.name, "--states=PENDING"):  # Slurm would make it wait two minutes.
                subprocess.run(["scontrol", "update", f"job={job}", "StartTime=now"], capture_output=True)
            outcomes = batch
        assert outcomes[0].error is None and len(list(tmp_path.glob("requeued-*"))) == 4
        job, restarts = outcomes[0].result
        assert restart_count(job) == restarts


@pytest.mark.parametrize(
    ("site", "reason"),
    [
        ({"partition": "nowhere"}, "invalid partition"),
        ({"memory": "1TiB"}, "node configuration is not available"),
        ({"directives": ["--no-such-option"]}, "unrecognized option"),
        ({"walltime": "2h"}, "would never start: its partition allows 60 minutes"),
        ({"prologue": ["echo no such module", "exit 1"]}, r"(?s)ended \(FAILED\) before.*no such module"),
        ({"directives": ["--hold"], "start_timeout": "2s"}, r"no worker for 2s.*1 PENDING \(JobHeld"),
    ],
    ids=["partition", "memory", "directive", "walltime", "prologue", "held"],
)
def test_jobs_that_give_no_workers_end_the_run_with_the_reason(start, finish, name, tmp_path, site, reason):
    with pytest.raises(ClusterError, match=reason), start("slurm", 1, **site) as session:
        finish(session, abs, [0])
    assert squeue(name) == []
    assert not list(tmp_path.rglob("*.pem"))


def test_a_wrong_interface_is_named(start, finish):
    with pytest.raises(SiteError, match=r"scheduler_interface.*'lo'"), start("slurm", scheduler_interface="ib9"):
        pass
    with (
        pytest.raises(ClusterError, match=r"worker_interface does not suit.*'lo'"),
        start("slurm", 1, worker_interface="ib9") as session,
    ):
        finish(session, abs, [0])


def test_a_script_says_when_the_folder_is_not_shared(tmp_path, name):
    script = job_script(ClusterSpec("slurm"), tmp_path, name)
    done = subprocess.run(["bash"], input=script, capture_output=True, text=True)
    assert done.returncode == 1
    assert "the results folder is not shared" in done.stdout


def test_slurm_takes_a_gpu_job(tmp_path, name):
    script = job_script(ClusterSpec("slurm", site=Site(partition="gpu", gpus=2)), tmp_path, name)
    assert subprocess.run(["sbatch", "--test-only"], input=script, text=True).returncode == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_a_signal_leaves_no_job_and_no_key(toy_driver, name, tmp_path, number):
    driver = toy_driver("slurm")
    os.killpg(driver.process.pid, number)
    assert driver.process.communicate(timeout=30)[0] == b""
    assert (driver.process.returncode, squeue(name), driver.survivors()) == (128 + number, [], [])
    assert not list(tmp_path.rglob("*.pem"))


def test_after_kill_9_jobs_end_and_the_next_run_clears_the_rest(toy_driver, name, tmp_path, eventually):
    driver = toy_driver("slurm")
    command = ["sbatch", "--parsable", "--hold", f"--job-name=evalpipe-{name}", "--output=/dev/null", "--wrap=true"]
    queued = subprocess.check_output(command, text=True).strip()
    with run_folder(tmp_path / "cluster", "meanwhile"):
        assert len(squeue(name)) == 2

    driver.process.kill()
    eventually(lambda: squeue(name) == [queued] and not driver.survivors())
    assert list(tmp_path.rglob("*.pem"))
    with run_folder(tmp_path / "cluster", "next"):
        assert squeue(name) == []
        assert not list(tmp_path.rglob("*.pem"))


def test_the_claim_of_a_driver_elsewhere_lapses_in_silence(tmp_path, name):
    (tmp_path / name).mkdir()
    claim, key = tmp_path / name / "driver@another-login-node@77", tmp_path / name / "key.pem"
    claim.touch()
    key.touch()
    with run_folder(tmp_path, "next"):
        assert key.exists()
    os.utime(claim, (0, time.time() - 3600))
    with run_folder(tmp_path, "next"):
        assert not (tmp_path / name).exists()


def test_the_driver_can_be_a_job(tmp_path, name, eventually, monkeypatch):
    (tmp_path / AWKWARD).mkdir()
    monkeypatch.chdir(tmp_path / AWKWARD)
    (tmp_path / AWKWARD / "cluster.py").write_text("raise RuntimeError")
    spec = ClusterSpec("slurm", site=Site(driver_memory="500M"))
    job = submit_driver(spec, ["--version", AWKWARD], tmp_path / AWKWARD, name)
    eventually(lambda: squeue(f"{name}-driver", "--states=COMPLETED") == [job.job_id])
    assert job.log.read_text() == f"evalpipe {metadata.version('evalpipe')}\n"

    with pytest.raises(ClusterError, match="invalid partition"):
        submit_driver(ClusterSpec("slurm", site=Site(partition="nowhere", driver_partition="cpu")), [], tmp_path, name)


def test_a_driver_that_could_never_start_is_refused(tmp_path, name):
    with pytest.raises(ClusterError, match="allows 60 minutes"):
        submit_driver(ClusterSpec("slurm", site=Site(driver_walltime="2d")), ["--version"], tmp_path, name)
    assert squeue(f"{name}-driver") == []


def test_no_worker_takes_a_task_that_its_job_cannot_finish(start):
    """The first job is told that it ends soon."""
    late = 'mkdir "$TMPDIR/first$SLURM_JOB_NAME" && export EVALPIPE_ENDS_AT=$(($(date +%s) + 60))'
    with start("slurm", 1, walltime="10m", prologue=[late]) as session:
        jobs = [
            outcome.result
            for seconds in (1, 500)
            for batch in session.run(
                lambda _: time.sleep(7) or os.environ["SLURM_JOB_ID"], [0], lambda _, s=seconds: Hints(s)
            )
            for outcome in batch
        ]
    assert int(jobs[0]) < int(jobs[1])


@pytest.mark.slow
def test_workers_retire_before_their_walltime_and_are_replaced(start, finish, name, tmp_path):
    def work(task):
        with (tmp_path / "started").open("a") as started:
            print(task, file=started)
        time.sleep(2)
        return os.environ["SLURM_JOB_ID"]

    with start("slurm", 1, walltime="1m") as session:
        jobs = {outcome.result for outcome in finish(session, work, range(45)).values()}
        assert len(jobs) >= 3
        assert set(squeue(name, "--states=COMPLETED")) >= jobs - {max(jobs, key=int)}
    assert len((tmp_path / "started").read_text().split()) == 45


@pytest.mark.slow
def test_a_task_that_cannot_fit_the_walltime_uses_one_job(start, finish, tmp_path):
    def work(task):
        with (tmp_path / "started").open("a") as started:
            print(os.environ["SLURM_JOB_ID"], file=started)
        time.sleep(600)

    with start("slurm", 1, walltime="1m", stall_timeout="10m") as session:
        assert "cannot fit the walltime of 0:01:00" in finish(session, work, [0])[0].error
    assert len((tmp_path / "started").read_text().split()) == 1
