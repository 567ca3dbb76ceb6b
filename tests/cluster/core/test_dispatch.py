"""Walltimes, with a made-up clock and jobs of 100 s, each with one worker."""

import pickle
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from cluster.core.dispatch import Dispatch
from cluster.core.pool import Pool
from cluster.site import Site
from cluster.worker.remote import Reply


class Jobs:
    error, connected = None, 1

    def __init__(self):
        self.now, self.count, self.ran = 0.0, 0, []
        self.replace()

    def replace(self):
        self.count += 1
        self.now += 1
        facts = {"retires_at": self.now + 80, "joined_at": self.now, "dismissed": False, "host": "n1"}
        self.ready = (type("Worker", (), facts)(),)

    def dismiss(self, worker):
        worker.dismissed = True
        self.replace()

    def execute(self, worker, function, task):
        self.ran.append((pickle.loads(task), self.count))
        self.future = Future()
        return self.future

    def advance(self):
        if self.future.done():
            return
        seconds, end = self.ran[-1][0], self.ready[0].retires_at + 20
        if self.now + seconds < end:
            self.now += seconds
            self.future.set_result(Reply(pickle.dumps("done"), None))
        else:
            self.now = end
            self.future.set_result(None)
            self.replace()


@pytest.mark.parametrize(
    ("tasks", "ran", "failed"),
    [
        ([500], [(500, 1)], [500]),
        ([50, 70], [(50, 1), (70, 1), (70, 2)], []),
        ([50, 500], [(50, 1), (500, 1), (500, 2)], [500]),
    ],
)
def test_a_task_that_began_late_gets_one_new_job_and_no_more(monkeypatch, tasks, ran, failed):
    jobs, outcomes = Jobs(), []
    monkeypatch.setattr("cluster.core.dispatch.time", SimpleNamespace(monotonic=lambda: jobs.now))
    monkeypatch.setattr("cluster.core.dispatch._TICK_S", 0)
    for batch in Dispatch(Pool(None, 1, walltime_s=100, closing_s=20), jobs, Site(), abs, tasks):
        outcomes += batch
        jobs.advance()
    assert jobs.ran == ran
    assert [outcome.task for outcome in outcomes if outcome.out_of_time and "walltime" in outcome.error] == failed
