import itertools
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, Scheduler, Security

from cluster.errors import ClusterError, SiteError
from cluster.session import Status, open_session
from cluster.slurm.jobscript import job_script
from cluster.spec import ClusterSpec
from cluster.worker.host import HOST


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """Two workers, started in a folder that is full of modules with our packages' names."""
    home = tmp_path_factory.mktemp("home")
    for module in ("metrics", "codec", "cluster", "pipeline"):
        (home / f"{module}.py").write_text("raise RuntimeError('this is the user\\'s own module')")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        spec = ClusterSpec(workers=2)
        with open_session(spec, folder=home / "logs", name="shared", worker_check=lambda: str(os.getpid())) as session:
            patch.undo()
            yield session


def scheduler_of(session):
    return next(one for one in Scheduler._instances if one.address == session._pool.link.addresses[0])


class TestOneSession:
    def test_tasks_and_results_arrive_untouched(self, session):
        tasks = [(len, "abc"), {"a": [1]}, "a-key", None, b""]
        outcomes = [outcome for batch in session.run(lambda task: task, tasks) for outcome in batch]
        assert sorted(repr(outcome.result) for outcome in outcomes) == sorted(map(repr, tasks))
        assert all(outcome.result == outcome.task and outcome.error is None and outcome.host for outcome in outcomes)
        assert list(session.run(abs, [])) == []

    def test_workers_are_checked_processes_with_one_thread(self, session, finish, eventually):
        def describe(task):
            import metrics.core.errors

            counts = subprocess.check_output(["printenv", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"], text=True).split()
            return str(os.getpid()), counts, metrics.core.errors.__name__

        eventually(lambda: session.status() == Status(2, None, None))
        results = [outcome.result for outcome in finish(session, describe, range(8)).values()]
        pids = {pid for pid, _, _ in results}
        assert len(pids) == session.capacity == 2
        assert pids <= {worker.check for worker in session.workers_seen()}
        assert all(counts == ["1", "1"] for _, counts, _ in results)

    def test_an_endless_stream_is_read_lazily_and_can_be_abandoned(self, session, finish, eventually):
        source, done = itertools.count(), []
        batches = session.run(abs, source)
        while len(done) < 100:
            done += [outcome.task for outcome in next(batches)]
        batches.close()
        assert next(source) <= len(done) + 6 * session.capacity
        eventually(lambda: not scheduler_of(session).tasks)
        assert finish(session, abs, [-3])[-3].result == 3

    def test_waiting_yields_empty_batches(self, session):
        batches = list(session.run(time.sleep, [0.6]))
        assert [] in batches
        assert [outcome.task for outcome in batches[-1]] == [0.6]

    def test_the_last_tasks_do_not_queue_behind_a_long_one(self, session, finish, eventually, tmp_path):
        def wait_for_the_others(task):
            (tmp_path / str(task)).touch()
            deadline = time.monotonic() + 10
            while task == 0 and len(list(tmp_path.iterdir())) < 4 and time.monotonic() < deadline:
                time.sleep(0.01)
            return len(list(tmp_path.iterdir()))

        eventually(lambda: session.status().workers == 2)
        assert finish(session, wait_for_the_others, range(4))[0].result == 4

    def test_a_task_that_raises_has_its_cause(self, session, finish):
        actions = [lambda: 1 / 0, lambda: sys.exit(4), lambda: (x for x in ()), lambda: "fine"]
        outcomes = finish(session, lambda task: actions[task](), range(4))
        assert outcomes[0].error == "ZeroDivisionError: division by zero"
        assert outcomes[1].error == "SystemExit: 4"
        assert "cannot pickle" in outcomes[2].error
        assert (outcomes[3].result, outcomes[3].error) == ("fine", None)

    def test_tasks_that_kill_their_worker_fail_alone(self, session, finish):
        def work(task):
            if task == 4:
                os.kill(os.getpid(), signal.SIGKILL)
            if task == 5:
                os._exit(9)
            return task

        outcomes = finish(session, work, range(30))
        assert [task for task in range(30) if outcomes[task].result != task] == [4, 5]
        assert "died 3 times" in outcomes[4].error
        assert "signal 9" in outcomes[4].error
        assert "status 9" in outcomes[5].error

    @pytest.mark.parametrize("victim", ["worker", "fork server"])
    def test_a_killed_process_is_replaced_and_its_task_runs_again(self, session, finish, eventually, tmp_path, victim):
        def work(task):
            if task == 3 and not (tmp_path / "once").exists():
                (tmp_path / "once").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
                os.kill(os.getpid() if victim == "worker" else os.getppid(), signal.SIGKILL)
                time.sleep(600)
            return str(os.getpid())

        outcomes = finish(session, work, range(12))
        assert {outcome.result for outcome in outcomes.values()} <= {worker.check for worker in session.workers_seen()}
        eventually(lambda: not psutil.pid_exists(int((tmp_path / "once").read_text())))

    def test_only_loopback_listens_with_no_pages_and_no_way_in_without_the_key(self, session, eventually):
        eventually(lambda: session.status().workers == 2)
        scheduler = scheduler_of(session)
        workers = [psutil.Process(worker.pid) for worker in scheduler.workers.values()]
        listeners = [link for process in workers for link in process.net_connections() if link.status == "LISTEN"]
        assert {link.laddr.ip for link in listeners} == {scheduler.http_server.address, scheduler.ip} == {"127.0.0.1"}
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with pytest.raises(urllib.error.HTTPError, match="404"):
            browser.open(f"http://127.0.0.1:{scheduler.http_server.port}/json/identity.json")
        plain = scheduler.address.replace("tls:", "tcp:")
        for address, security in [(plain, None), (scheduler.address, Security.temporary())]:
            with pytest.raises((OSError, RuntimeError)):
                Client(address, security=security, timeout=0.3, set_as_default=False)


def test_a_clean_run_is_silent_and_leaves_nothing(start, finish, tmp_path, capfd):
    with start(workers=1, scratch=str(tmp_path / "scratch")) as session:
        pid, scratch = finish(session, lambda task: (os.getpid(), tempfile.gettempdir()), [0])[0].result
    assert scratch == str(tmp_path / "scratch")
    assert not psutil.pid_exists(pid)
    assert capfd.readouterr() == ("", "")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["cluster", "scratch"]


def test_a_failed_check_on_a_late_joiner_ends_the_run(start, finish, tmp_path):
    def check():
        if (tmp_path / "broken").exists():
            raise RuntimeError("the GPU disagrees with the CPU")
        return "cpu"

    def break_it(task):
        (tmp_path / "broken").touch()
        os._exit(1)

    with start(workers=1, worker_check=check) as session:
        with pytest.raises(ClusterError, match="cannot be used: the GPU disagrees with the CPU"):
            finish(session, break_it, [0])
        assert [worker.check for worker in session.workers_seen()] == ["cpu"]


def test_a_check_that_kills_every_worker_ends_the_run(start, finish):
    with start(workers=1, worker_check=lambda: os._exit(6)) as session, pytest.raises(ClusterError, match="status 6"):
        finish(session, abs, [0])


def test_a_run_without_progress_stops(start, finish, eventually):
    with start(workers=1, stall_timeout="0.5s") as session:
        eventually(lambda: session.status().workers)
        with pytest.raises(ClusterError, match=r"no task has finished for 0.5s. 1 worker\(s\).*still in a task"):
            finish(session, time.sleep, [600])


def test_workers_that_cannot_start_show_their_log(start, finish, tmp_path, monkeypatch):
    (tmp_path / "dask.py").write_text("raise ImportError('a broken install')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with start(workers=1) as session, pytest.raises(ClusterError, match=r"(?s)did not start.*a broken install"):
        finish(session, abs, [0])


def test_bad_folders_are_explained(start, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ClusterError, match="cannot write"), start(folder=tmp_path / "file"):
        pass
    with pytest.raises(SiteError, match=r"\$NO_SUCH_VARIABLE"), start(scratch="$NO_SUCH_VARIABLE/x"):
        pass


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_leaves_no_process_and_no_noise(toy_driver, eventually, number):
    driver = toy_driver("local")
    os.killpg(driver.process.pid, number)
    assert driver.process.communicate(timeout=30)[0] == b""
    if number == signal.SIGKILL:
        eventually(lambda: not driver.survivors())
    else:
        assert (driver.process.returncode, driver.survivors()) == (128 + number, [])


def test_workers_that_cannot_reach_their_driver_say_what_to_set(tmp_path):
    """As a queued job does when its driver has died, or listens on the wrong network."""
    security = Security.temporary()
    (tmp_path / "key.pem").write_text(security.tls_worker_cert + security.tls_worker_key)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        options = [f"--scheduler=tls://127.0.0.1:{deaf.getsockname()[1]}", f"--key={tmp_path}/key.pem"]
        done = subprocess.run([*HOST, "--name=7", "--workers=1", *options], capture_output=True, text=True)
    assert done.returncode == 1
    assert "cannot reach the driver" in done.stderr
    assert "scheduler_interface" in done.stderr


def test_the_dashboard_is_served_on_loopback_when_asked_for(tmp_path, caplog):
    with open_session(ClusterSpec(workers=1, dashboard=True), folder=tmp_path, name="seen"):
        address = caplog.messages[0].split()[-1]
        assert address.startswith("http://127.0.0.1:")
        assert b"bokeh" in urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address).read()


def test_a_session_and_a_job_script_can_be_had_from_a_thread(start, finish, tmp_path, no_slurm):
    def work():
        with start(workers=1) as session:
            return finish(session, abs, [-2])[-2].result, job_script(ClusterSpec("slurm"), tmp_path, "x").splitlines()[
                1
            ]

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result() == (2, "#SBATCH -J evalpipe-x")
