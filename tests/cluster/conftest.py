import subprocess
import sys
import time
import uuid
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from cluster.session import open_session
from cluster.site import Site
from cluster.spec import ClusterSpec

# Task functions in these tests are lambdas or nested, so that they travel whole and workers import no test module.


@pytest.fixture
def name():
    return uuid.uuid4().hex[:12]


@pytest.fixture
def start(tmp_path, name):
    """start("slurm", jobs=2) opens a session. What is not the session's or the spec's is a site setting."""

    def start(target="local", workers=None, *, folder=None, shared_paths=(), worker_check=None, tls=(), **site):
        spec = ClusterSpec(target, workers, Site(**{"start_timeout": "60s", "stall_timeout": "60s", **site}), *tls)
        folder = folder or tmp_path / "cluster"
        return open_session(spec, folder=folder, name=name, shared_paths=shared_paths, worker_check=worker_check)

    return start


@pytest.fixture(scope="session")
def finish():
    """The outcomes of a run, by task. Each task must come exactly once."""

    def finish(session, function, tasks):
        outcomes = [outcome for batch in session.run(function, tasks) for outcome in batch]
        assert sorted(outcome.task for outcome in outcomes) == sorted(tasks)
        return {outcome.task: outcome for outcome in outcomes}

    return finish


@pytest.fixture(scope="session")
def eventually():
    def eventually(condition, seconds=40):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)

    return eventually


@pytest.fixture
def toy_driver(tmp_path, name, eventually):
    """Start a driver in a process of its own, and wait until its worker is running an encoder."""
    drivers = []

    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def launch(target):
        # A shell starts its background jobs deaf to Ctrl-C, and they would pass that on.
        script = Path(__file__).with_name("toy_driver.py")
        command = ["env", "--default-signal=INT,HUP", sys.executable, script, target, tmp_path, name]
        driver = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True)
        drivers.append(driver)
        eventually(lambda: (tmp_path / "pids").exists() or driver.poll() is not None)
        assert driver.poll() is None, driver.stdout.read()
        family = [psutil.Process(int(pid)) for pid in (tmp_path / "pids").read_text().split()]
        return SimpleNamespace(process=driver, survivors=lambda: list(filter(is_alive, family)))

    yield launch
    for driver in drivers:
        driver.kill()
        driver.communicate()


@pytest.fixture
def no_slurm(monkeypatch, tmp_path):
    """Keep a test away from any Slurm that the machine has."""
    monkeypatch.setenv("PATH", str(tmp_path / "no-programs"))
