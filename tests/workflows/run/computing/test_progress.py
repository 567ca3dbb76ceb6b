import sys
from types import SimpleNamespace

import pytest

from cluster.session import Status
from workflows.run.computing.progress import Progress


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr("workflows.run.computing.progress.time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


def two_results_ten_seconds_apart(clock):
    progress, status = Progress(), Status(workers=4, running_jobs=2, pending_jobs=3)
    progress.title = "[red]mine"
    progress.add(10_000)
    for clock.seconds, failed in ((25, 0), (35, 7)):
        progress.advance(2_000, failed)
        progress.show(status)
    progress.close()


def test_a_log_gets_a_plain_line_now_and_then(clock, capsys):
    two_results_ten_seconds_apart(clock)
    assert capsys.readouterr().err == (
        "[red]mine: 4,000/10,000 points (7 failed), 0:00:35 elapsed, 200 points/s, 0:00:30 left, 4 workers, "
        "jobs: 2 running, 3 pending\n"
    )


def test_a_terminal_gets_a_bar_at_each_change(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    two_results_ten_seconds_apart(clock)
    shown = capsys.readouterr().err
    for part in ("[red]mine", "━", "2,000/10,000 points", "200 points/s, 0:00:30 left", "2 running, 3 pending"):
        assert part in shown


@pytest.mark.parametrize(("forecast", "outlook"), [(None, ""), (float("nan"), ""), (95.0, "about 0:01:35 left, ")])
def test_slow_points_that_end_together_are_no_start(clock, capsys, forecast, outlook):
    progress = Progress()
    progress.title, progress.encoded, clock.seconds = "mine", 1, 61
    progress.add(4)
    progress.advance(2)
    progress.show(Status(2, None, None), lambda: forecast)
    assert capsys.readouterr().err == f"mine: 2/4 points (1 more encoded), 0:01:01 elapsed, {outlook}2 workers\n"
