"""The kernel cache, in a small copy of the package and in fresh processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from metrics.core.compiling import jit

CALLEE = "from metrics.core.compiling.jit import kernel\n@kernel()\ndef inner():\n    return {}\n"
CALLER = """
from metrics.callee import inner
from metrics.core.compiling.jit import kernel
@kernel()
def outer():
    return inner() + 1
"""
SCRIPT = "from metrics.caller import outer; print(outer(), 'cached' if outer.stats.cache_hits else 'compiled')"


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "metrics"
    (package / "core/compiling").mkdir(parents=True)
    for name in ("jit.py", "fingerprint.py"):
        shutil.copy(Path(jit.__file__).with_name(name), package / "core/compiling")
    for name, source in {"__init__.py": "", "callee.py": CALLEE.format(1), "caller.py": CALLER}.items():
        (package / name).write_text(source)

    def run(cache=tmp_path / "cache"):
        environment = {**os.environ, "EVALPIPE_KERNEL_CACHE": str(cache), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return run


def test_the_cache_survives_damage_and_is_never_stale(run, tmp_path):
    assert run() == "2 compiled"
    entries = list((tmp_path / "cache").rglob("*.nb[ic]"))
    assert len(entries) == 4
    # The data of one kernel, and the index of the other.
    for entry in entries:
        if ("outer" in entry.name) == (entry.suffix == ".nbc"):
            entry.write_bytes(entry.read_bytes()[:40])
    assert run() == "2 compiled"
    assert run() == "2 cached"
    (tmp_path / "metrics" / "callee.py").write_text(CALLEE.format(5))
    assert run() == "6 compiled"


def test_kernels_run_without_a_usable_folder(run, tmp_path):
    assert run(tmp_path / "metrics" / "callee.py" / "cache") == "2 compiled"
    assert not list(tmp_path.rglob("*.nb[ic]"))


@pytest.mark.parametrize(("mode", "link", "used"), [(0o700, False, True), (0o777, False, False), (0o700, True, False)])
def test_only_a_private_folder_is_used(tmp_path, monkeypatch, mode, link, used):
    folder = tmp_path / "cache"
    folder.mkdir()
    folder.chmod(mode)
    (tmp_path / "link").symlink_to(folder)
    monkeypatch.setenv("EVALPIPE_KERNEL_CACHE", str(tmp_path / "link" if link else folder))
    assert jit.cache_folder.__wrapped__() == (folder if used else None)
