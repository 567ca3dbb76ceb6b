import os
import shutil
import signal
import tempfile
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

from workflows.cli import main


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ["XDG_CACHE_HOME"] = str(Path(tempfile.gettempdir(), f"evalpipe-test-cache-{os.getuid()}"))
    # A dry run asks Slurm for its limits. With an empty configuration it reaches no real cluster, and looks for none.
    if not os.environ.get("EVALPIPE_TEST_SLURM"):
        os.environ["SLURM_CONF"] = os.devnull


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("EVALPIPE_SLOW_TESTS"):
        pytest.skip("slow: set EVALPIPE_SLOW_TESTS=1")
    if item.get_closest_marker("slurm") and not os.environ.get("EVALPIPE_TEST_SLURM"):
        _lacks("no test Slurm: see .ci/slurm-tests.sh")
    if item.get_closest_marker("cuda") and not find_spec("numba_cuda"):
        _lacks("the cuda12 or cuda13 extra is not installed")


def _lacks(reason):
    """Skip, except where CI has promised that everything is there."""
    if os.environ.get("EVALPIPE_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of test images and reference values, which is not part of the repository."""
    if not os.environ.get("EVALPIPE_SHARED"):
        pytest.skip("set EVALPIPE_SHARED to the folder of test images and reference values")
    return Path(os.environ["EVALPIPE_SHARED"]).resolve()


@pytest.fixture(scope="session")
def program():
    """program("cwebp") is its path; the test is skipped if it is not installed."""
    return lambda name: shutil.which(name) or _lacks(f"{name} is not installed")


@pytest.fixture(scope="session")
def compressai_python():
    """An interpreter that has CompressAI, and so NumPy 1, but no evalpipe."""
    return os.environ.get("EVALPIPE_TEST_COMPRESSAI") or _lacks(
        "set EVALPIPE_TEST_COMPRESSAI to a python with compressai"
    )


@pytest.fixture(scope="session")
def photos():
    """The demo's photographs: astronaut, camera, chelsea and coffee."""
    return Path(__file__).parents[1] / "workflows" / "photos"


@pytest.fixture
def evalpipe(capsys):
    """Run a command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def inline(monkeypatch):
    """Runs tasks in this process, for tests of what is done with them. It lists the tasks that ran."""
    from cluster.session import Outcome, Status

    ran = []

    def outcome(function, task):
        ran.append(task)
        try:
            return Outcome(task=task, result=function(task), error=None, host="here")
        except Exception as error:
            return Outcome(task=task, result=None, error=f"{type(error).__name__}: {error}", host="here")

    session = SimpleNamespace(
        capacity=2,
        run=lambda function, tasks, hints=None: ([outcome(function, task)] for task in tasks),
        status=lambda: Status(1, None, None),
        workers_seen=list,
        set_aside={},
    )
    monkeypatch.setattr("workflows.run.computing.computation.open_session", lambda *_, **__: nullcontext(session))
    return ran


@pytest.fixture
def undrawn(monkeypatch):
    """Leaves a report's figures blank, for tests of other things. Drawing them is half of a small run."""
    monkeypatch.setattr("workflows.render.files.vector_files", lambda figures: [(b"<svg/>", b"")] * len(figures))
