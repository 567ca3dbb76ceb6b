"""Schedules. Each names one generated script, so that only a path has to get through the scheduler's own quoting."""

import hashlib
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import time
from pathlib import Path

from cluster.slurm.jobscript import driver_job
from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from pipeline.aside import write_file
from pipeline.store.folder import ResultFolder
from workflows.nightly.retention import log_folder

# A scheduler starts with next to none of the user's environment. These say where programs and data are.
_KEPT_VARIABLES = (
    "PATH", "LD_LIBRARY_PATH", "PYTHONPATH", "SLURM_CONF", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME",
    "EVALPIPE_DATA", "EVALPIPE_KERNEL_CACHE", "EVALPIPE_MIRROR",
)  # fmt: skip


@dataclass(frozen=True)
class Schedule:
    text: str
    """What the scheduler is given."""
    files: dict[Path, str]
    logs: Path
    instructions: str


def _cron_line(at: time, words: Sequence[str | Path], environment: str = "") -> str:
    """To cron a bare % ends the command. Its versions disagree on a doubled backslash."""
    command = environment + shlex.join(map(str, words))
    if "\\" in command:
        raise InputError(f"cron cannot be given a backslash, as in {command}. Choose another --results folder.")
    return f"{at.minute} {at.hour} * * * " + command.replace("%", "\\%")


def _systemd_word(word: str) -> str:
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("%", "%%"), ("$", "$$")):
        word = word.replace(special, escaped)
    return f'"{word}"'


def _units(name: str, study: str, at: time, command: Sequence[str]) -> dict[str, str]:
    head = f"[Unit]\nDescription=Nightly regression of the study {study}\n\n"
    return {
        f"{name}.service": f"{head}[Service]\nType=oneshot\nExecStart={' '.join(map(_systemd_word, command))}\n",
        f"{name}.timer": f"{head}[Timer]\nOnCalendar=*-*-* {at:%H:%M}:00\nPersistent=true\n\n"
        "[Install]\nWantedBy=timers.target\n",
    }


def _script(command: Sequence[str], logs: Path, directives: str, prologue: Sequence[str]) -> str:
    log = shlex.quote(str(logs))
    lines = [
        "#!/usr/bin/env bash",
        *directives.splitlines(),
        "# Written by `evalpipe schedule`.",
        *(f"export {name}={shlex.quote(os.environ[name])}" for name in _KEPT_VARIABLES if os.environ.get(name)),
        f"mkdir -p {log} || exit 3",
        f'exec >>{log}/"$(date +%F)".log 2>&1',
        *prologue,
        f"cd {shlex.quote(str(Path.cwd()))} || exit 3",
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"


def make_schedule(
    scheduler: str, at: time, study: str, arguments: Sequence[str], folder: ResultFolder, cluster: ClusterSpec
) -> Schedule:
    """A schedule of `evalpipe nightly ARGUMENTS...`. Nothing is written yet."""
    if not str(folder.root).isprintable():
        raise InputError(
            f"{str(folder.root)!r} holds a character that no schedule can. Choose another --results folder."
        )
    logs = log_folder(folder, study)
    command = [sys.executable, "-P", "-m", "evalpipe", "nightly", *arguments]
    directives = ""
    if on_slurm := scheduler in ("cron-sbatch", "scrontab"):
        job = driver_job(cluster, command, logs)
        job.check_walltime()
        directives = job.job_header
    text = _script(command, logs, directives, cluster.site.prologue if on_slurm else ())
    # Named by content, so that a look at other options never changes a schedule that is in use.
    home = folder.root / "schedules" / f"{logs.name}-{hashlib.sha256(os.fsencode(text)).hexdigest()[:8]}"
    script = home / "nightly.sh"
    files, run_script = {script: text}, [shutil.which("bash") or "/bin/bash", str(script)]

    if scheduler == "systemd":
        name = f"evalpipe-{logs.name}"
        units = _units(name, study, at, run_script)
        files |= {home / file: unit for file, unit in units.items()}
        steps = [
            "mkdir -p ~/.config/systemd/user",
            f"cp {shlex.quote(str(home))}/{name}.* ~/.config/systemd/user/",
            f"systemctl --user daemon-reload && systemctl --user enable --now {name}.timer",
            "loginctl enable-linger    # or it runs only while you are logged in",
        ]
        shown = "\n".join(f"# {file}\n{unit}" for file, unit in units.items()).rstrip()
        return Schedule(shown, files, logs, "\n    ".join(["Install these units:", *steps]))
    if scheduler == "scrontab":
        # scrontab puts the command into a shell script as it stands, so % is plain there.
        entry = f"{at.minute} {at.hour} * * * {shlex.join(run_script)}"
        lines = [line.replace("#SBATCH", "#SCRON", 1) for line in directives.splitlines()]
        return Schedule("\n".join([*lines, entry]), files, logs, "Add these lines with `scrontab -e`.")
    if scheduler == "cron":
        return Schedule(_cron_line(at, run_script), files, logs, "Add this line with `crontab -e`.")
    sbatch = shutil.which("sbatch")
    if sbatch is None:
        raise InputError("sbatch is not on the PATH. Make this schedule on the login node whose cron will run it.")
    configuration = f"SLURM_CONF={shlex.quote(os.environ['SLURM_CONF'])} " if os.environ.get("SLURM_CONF") else ""
    line = _cron_line(at, [Path(sbatch).absolute(), "--quiet", script], configuration)
    return Schedule(line, files, logs, "Add this line with `crontab -e` on this login node.")


def write_files(schedule: Schedule) -> None:
    """Slurm drops a job whose log has no folder."""
    schedule.logs.mkdir(parents=True, exist_ok=True)
    for path, text in schedule.files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, os.fsencode(text))
