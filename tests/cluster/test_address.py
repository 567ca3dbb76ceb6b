"""`--cluster ADDRESS`, against a scheduler and workers that are started as their owner would start them."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import cluster
from cluster.errors import ClusterError, SiteError
from cluster.worker import probe

LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]


@contextmanager
def dask_program(name, *arguments, **environment):
    command = [sys.executable, "-P", "-m", f"distributed.cli.dask_{name}", *LOOPBACK, *arguments]
    with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def copy_sources(destination):
    for package in probe.PACKAGES:
        source = Path(cluster.__file__).parents[1] / package
        shutil.copytree(source, destination / package, ignore=shutil.ignore_patterns("__pycache__"))
    return str(destination)


@pytest.fixture(scope="module")
def remote(tmp_path_factory, eventually):
    from distributed import Security

    home, security = tmp_path_factory.mktemp("remote"), Security.temporary()
    cert, key, record = home / "cert.pem", home / "key.pem", home / "scheduler.json"
    cert.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    flags = [f"--tls-ca-file={cert}", f"--tls-cert={cert}", f"--tls-key={key}"]
    with dask_program("scheduler", "--port=0", "--protocol=tls", f"--scheduler-file={record}", *flags) as process:
        eventually(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]

        def worker(threads=1, **environment):
            options = ["--no-nanny", f"--nthreads={threads}", f"--local-directory={home}"]
            return dask_program("worker", address, *options, *flags, **environment)

        yield SimpleNamespace(address=address, tls=(cert, cert, key), worker=worker, process=process)


def test_an_existing_cluster_is_checked_used_and_left_running(remote, start, finish, tmp_path, caplog):
    with remote.worker(threads=2, PYTHONPATH=copy_sources(tmp_path / "copy")) as worker:
        with start(remote.address, tls=remote.tls, shared_paths=[tmp_path], worker_check=lambda: "cpu") as session:
            outcomes = finish(session, lambda task: os.getpid(), range(5))
            assert {outcome.result for outcome in outcomes.values()} == {worker.pid}
            assert [seen.check for seen in session.workers_seen()] == ["cpu"]
        assert "--nthreads 1" in caplog.text

        bare = remote.address.removeprefix("tls://")
        with (
            start(bare, tls=remote.tls, shared_paths=[tmp_path / "lost.png"]) as session,
            pytest.raises(ClusterError, match=r"cannot read .*lost\.png.*all workers share"),
        ):
            finish(session, abs, [0])

        (tmp_path / "copy/codec/upgrade.py").touch()
        with start(remote.address, tls=remote.tls) as session, pytest.raises(ClusterError, match="restart the workers"):
            finish(session, abs, [0])


def test_a_worker_with_other_sources_is_refused(remote, start, finish, tmp_path):
    path = copy_sources(tmp_path / "copy")
    with (tmp_path / "copy/metrics/core/errors.py").open("a") as source:
        source.write("# edited\n")
    with (
        remote.worker(PYTHONPATH=path),
        start(remote.address, tls=remote.tls) as session,
        pytest.raises(ClusterError, match=r"sources \(\w+\) differ from the driver's"),
    ):
        finish(session, abs, [0])


def test_a_worker_that_cannot_import_evalpipe_says_so(remote, start, finish, tmp_path):
    (tmp_path / "cluster.py").touch()
    with (
        remote.worker(PYTHONPATH=str(tmp_path)),
        start(remote.address, tls=remote.tls) as session,
        pytest.raises(ClusterError, match=r"cluster\.py hides evalpipe's package"),
    ):
        finish(session, abs, [0])


def test_the_probe_answers_in_a_bare_python():
    script = Path(probe.__file__).read_text() + "import json; print(json.dumps(describe(worker=True)))"
    theirs = json.loads(subprocess.check_output([sys.executable, "-I", "-S", "-c", script]))
    ours = probe.describe(worker=False)
    assert "evalpipe is not installed" in probe.mismatch(ours, theirs)
    assert "numba none (the driver has" in probe.mismatch(ours, {**ours, "versions": theirs["versions"]})
    assert probe.mismatch(ours, ours) is None


def test_a_scheduler_without_workers_times_out(remote, start, finish):
    with (
        start(remote.address, tls=remote.tls, start_timeout="0.5s") as session,
        pytest.raises(ClusterError, match=r"no worker for 0\.5s"),
    ):
        finish(session, abs, [0])


def test_failures_to_connect_are_explained(remote, start, tmp_path, monkeypatch):
    monkeypatch.setattr("cluster.address._CONNECT_TIMEOUT_S", 0.3)
    with pytest.raises(SiteError, match="--tls-ca-file"), start(remote.address):
        pass
    (tmp_path / "junk").write_text("junk")
    with pytest.raises(SiteError, match="PEM"), start(remote.address, tls=[tmp_path / "junk"] * 2):
        pass
    with pytest.raises(ClusterError, match="tcp:// or tls://"), start(remote.address.replace("tls:", "tcp:")):
        pass
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ClusterError, match="cannot connect"), start(f"127.0.0.1:{deaf.getsockname()[1]}"):
            pass


def test_losing_the_scheduler_ends_the_run(start, eventually, tmp_path, monkeypatch):
    monkeypatch.setattr("cluster.address._CONNECT_TIMEOUT_S", 2)
    record = tmp_path / "scheduler.json"
    with dask_program("scheduler", "--port=0", f"--scheduler-file={record}") as scheduler:
        eventually(lambda: record.exists() and record.read_text().endswith("}"))
        with pytest.raises(ClusterError, match="was lost"), start(json.loads(record.read_text())["address"]) as session:
            for _ in session.run(abs, [0]):
                scheduler.kill()
