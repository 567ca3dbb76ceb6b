"""What needs Slurm's accounting, which the test cluster lacks. Scripts stand in for its programs."""

import os

import pytest

from cluster.errors import ClusterError


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    def install(**scripts):
        for name in ("sbatch", "squeue", "scancel", "sinfo"):
            (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@" >>{tmp_path}/calls\n{scripts.get(name, "")}\n')
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        return lambda name: [line for line in (tmp_path / "calls").read_text().splitlines() if line.startswith(name)]

    return install


def test_jobs_of_another_cluster_are_watched_and_cancelled_there(slurm, start, finish):
    calls = slurm(sbatch="echo '7;other'", squeue="echo 'CLUSTER: other'; echo '7|PENDING|BadConstraints|'")
    with pytest.raises(ClusterError, match="BadConstraints"), start("slurm", 1, scheduler_interface="lo") as session:
        finish(session, abs, [0])
    assert calls("scancel") and all("--clusters=other" in line for line in calls("squeue") + calls("scancel"))


def test_a_limit_that_only_the_driver_fills_is_shown_and_ends_the_run(slurm, start, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "6")
    monkeypatch.setattr("cluster.slurm.pool._SETTLED_S", 1)
    slurm(sbatch="echo 7", squeue="echo '6|RUNNING|None|n1'; echo '7|PENDING|QOSMaxJobsPerUserLimit|'")
    reasons = set()
    with (
        pytest.raises(ClusterError, match="--cluster local --submit"),
        start("slurm", 1, scheduler_interface="lo") as session,
    ):
        reasons.update(session.status().reason for _ in session.run(abs, [0]))
    assert "QOSMaxJobsPerUserLimit" in reasons


def test_refused_jobs_do_not_keep_squeue_busy(slurm, start, finish, tmp_path):
    once = f"[ $1 = --version ] || mkdir {tmp_path}/one || exit 1; echo 7"
    calls = slurm(sbatch=once, squeue="echo '7|PENDING|Priority|'")
    with start("slurm", 3, scheduler_interface="lo", start_timeout="12s") as session:
        with pytest.raises(ClusterError, match=r"PENDING \(Priority"):
            finish(session, abs, [0])
        assert len(calls("squeue")) <= 7
        slurm()
