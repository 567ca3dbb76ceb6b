"""Cron lines run through `sh` from an empty environment, the script through a real `sbatch`, and the units through
`systemd-analyze verify`. No cron daemon and no timer is started."""

import json
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

AWKWARD = """it's 100% "a" $HOME"""


@pytest.fixture
def team(make_team, tmp_path, monkeypatch):
    team = make_team(tmp_path / AWKWARD)
    monkeypatch.chdir(team.folder)
    return team


@pytest.fixture
def heard(team, monkeypatch):
    """Puts a program that notes its arguments in the place of Python."""
    stand_in = team.folder / "python"
    stand_in.write_text('#!/bin/sh\nprintf "%s\\n" "$@" >heard; echo the log; exit 1\n')
    stand_in.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(stand_in))
    return lambda: (team.folder / "heard").read_text().splitlines()[3:]


def as_cron_does(line):
    """POSIX: five fields, then a command for sh that ends at the first % without a backslash."""
    command = re.split(r"(?<!\\)%", line.strip().split(" ", 5)[5])[0].replace("\\%", "%")
    return subprocess.run(["/bin/sh", "-c", command], env={}, cwd="/", timeout=60).returncode


def test_cron_passes_every_option_on_with_absolute_paths(team, heard, evalpipe):
    options = ["--images", "images", "--baseline", "b.parquet", "--search", "--workers", "2", "--backend", "cpu"]
    done = evalpipe("schedule", "study.toml", "--with", "cron", "--at", "3:05", *options, "--scratch", "$TMP/x")
    assert done.out.startswith("5 3 * * * /")
    assert as_cron_does(done.out) == 3  # Without a verdict, its status 1 is no regression.
    assert heard() == [
        "nightly",
        str(team.study),
        f"--baseline={team.folder}/b.parquet",
        f"--images={team.folder}/images",
        f"--results={team.results}",
        "--search",
        "--backend=cpu",
        "--workers=2",
        "--scratch=$TMP/x",
    ]
    assert [log.read_text() for log in team.results.glob("logs/nightly-team/*.log")] == ["the log\n"]


def test_other_options_leave_a_schedule_in_use_alone(team, heard, evalpipe):
    in_use = evalpipe("schedule", "study.toml", "--with", "cron").out
    evalpipe("schedule", "study.toml", "--with", "cron", "--workers", "7")
    as_cron_does(in_use)
    assert heard() == ["nightly", str(team.study), f"--results={team.results}"]


def test_systemd_takes_the_units(team, evalpipe, program):
    done = evalpipe("schedule", "study.toml", "--with", "systemd", "--at", "23:59")
    units = sorted(team.results.glob("schedules/*/evalpipe-nightly-team.*"))
    assert len(units) == 2 and all(unit.read_text().strip() in done.out for unit in units)
    assert "OnCalendar=*-*-* 23:59:00" in done.out and """/it's 100%% \\"a\\" $$HOME/results/""" in done.out
    checked = subprocess.run([program("systemd-analyze"), "verify", *units], capture_output=True, text=True)
    assert checked.returncode == 0 and "evalpipe" not in checked.stdout + checked.stderr


def test_scrontab_gets_the_job_options_and_a_plain_percent(team, heard, evalpipe, monkeypatch):
    monkeypatch.setattr("cluster.slurm.commands.call", lambda *command: "")
    done = evalpipe("schedule", "study.toml", "--with", "scrontab", "--partition", "night", "--cluster", "slurm")
    *directives, entry = done.out.splitlines()
    assert {"#SCRON -p night", "#SCRON --open-mode=append"} <= set(directives)
    assert not any('"' in line for line in directives)
    assert entry.startswith("0 2 * * * ") and Path(shlex.split(entry)[-1]).is_file()


@pytest.mark.parametrize(
    "options", [["--at", "24:00"], ["--at", "noon"], ["--results", "a\nb"], ["--results", "a\\b"], ["--accept"]]
)
def test_what_cannot_be_scheduled_is_refused(team, evalpipe, options):
    before = set(team.folder.iterdir())
    done = evalpipe("schedule", "study.toml", "--with", "cron", *options)
    assert (done.status, done.out) == (2, "") and set(team.folder.iterdir()) == before


@pytest.mark.slurm
def test_the_script_runs_under_sbatch_from_an_empty_environment(team, evalpipe):
    done = evalpipe("schedule", "study.toml", "--with", "cron-sbatch", "--cluster", "slurm", "--workers", "1")
    assert done.status == 0 and as_cron_does(done.out) == 0
    deadline = time.monotonic() + 180
    while subprocess.check_output(["squeue", "--noheader", "--name=evalpipe-nightly-team-driver"]):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    log = "".join(path.read_text() for path in team.results.glob("logs/nightly-team/*.log"))
    assert "first run is now the baseline" in log
    assert json.loads((team.outputs / "nightly.json").read_text())["verdict"] == "accepted" and team.baseline.exists()
