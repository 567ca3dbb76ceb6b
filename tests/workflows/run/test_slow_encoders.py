"""Planning by stored times. The times are made up: the clock of the meter is replaced."""

import re
from dataclasses import replace

import pytest

from cluster import ClusterSpec, Site
from codec import base
from pipeline import load_study
from workflows.run.computing.forewarnings import with_patience

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def slow(monkeypatch, inline):
    """A point takes 900 s for each unit of `quality`, or of `step`."""

    def encode(codec, picture, params):
        done = base.Encoding(*base.metered(lambda: codec.encode(picture, params)))
        return replace(done, usage=replace(done.usage, seconds=900.0 * params.get("quality", params.get("step"))))

    monkeypatch.setattr("codec.base.encode_metered", encode)
    monkeypatch.setattr("pipeline.work.task.encode_metered", encode)


def test_core_hours_and_disk_space_come_from_what_is_stored(project, evalpipe, slow):
    project.write(project.program("x", quality=[1, 3]))
    assert "unknown, since no time is stored for x" in evalpipe(*project.arguments, "--dry-run").out
    evalpipe(*project.arguments, "--images", project.folder / "images/a.png")
    size = project.table("points")["size_bytes"].mean()
    project.write(project.program("x", quality=[1, 2, 3]))
    out = evalpipe(*project.arguments, "--dry-run").out
    # Two more images at 1 and 3, and three at 2.
    assert "core-hours: 3.500 (from stored times; the longest point takes 0:45:00)" in out
    assert float(re.search(r"([\d.]+) kB of it streams;", out)[1]) == pytest.approx(7 * size / 1000, rel=0.01)
    assert "core-hours: 4.500" in evalpipe(*project.arguments, "--dry-run", "--recompute").out


def test_the_longest_points_start_first(project, evalpipe, slow):
    project.write(project.program("x", quality=[2, 1, 4, 3, 5]))
    evalpipe(*project.arguments)
    # Three trials, and then by their times.
    assert project.calls()[:3] == ["2", "5", "3"] and project.calls()[3:5] == ["5", "5"]
    evalpipe(*project.arguments, "--recompute")
    assert project.calls()[15:] == sorted(project.calls()[15:], reverse=True)


def test_points_that_prove_quick_share_tasks(project, evalpipe, inline):
    project.write(project.toy("x", steps=range(2, 42)))
    evalpipe(*project.arguments)
    assert len(project.calls()) == 120 and len(inline) < 60


def test_a_point_that_cannot_fit_the_walltime_is_named_before_any_job(project, evalpipe, slow):
    project.write(project.program("x", quality=[1, 8]))
    evalpipe(*project.arguments)
    done = evalpipe(*project.arguments, "--recompute", "--dry-run", "--cluster=slurm", "--walltime=1h")
    assert "3 points cannot fit the walltime of 1:00:00: x on a (quality=8)" in done.err
    assert (
        "walltime"
        not in evalpipe(*project.arguments, "--recompute", "--dry-run", "--cluster=slurm", "--walltime=3h").err
    )


@pytest.mark.parametrize(
    ("more", "given", "used"),
    [("", "5s", "5s"), ("timeout_seconds = 7200", "1h", "14460s"), ("timeout_seconds = 60", "1h", "1h")],
)
def test_a_timeout_lifts_the_stall_timeout(project, more, given, used):
    project.write(project.program("x", more))
    spec = ClusterSpec(site=Site(stall_timeout=given))
    assert with_patience(spec, load_study(project.study)).site.stall_timeout == used


def test_no_worker_is_idle_during_the_trial(project):
    """Each encoder waits until four run at once, which is more than the trial has."""
    project.write(
        project.program(
            "x", "timeout_seconds = 40", before="until test $(wc -l < $PWD/calls.log) -ge 4; do sleep 0.05; done;"
        )
    )
    done = project.run("--workers=4")
    assert done.returncode == 0, done.stderr
