"""Schedules. Each names one generated script, so that only a path has to get through the scheduler's own quoting."""

import hashlib
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time
from pathlib import Path

from cluster.slurm.jobscript import driver_job
from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from pipeline.aside import write_file
from pipeline.store.folder import ResultFolder
from pipeline.study.model import Study
from workflows.nightly.outputs.alarm import filled_in
from workflows.nightly.outputs.files import as_json, output_paths, summary_of
from workflows.nightly.record import Finding, Night
from workflows.nightly.retention import log_folder
from workflows.nightly.verdict.judgement import Judgement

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


def _guard(study: Study, study_file: Path, folder: ResultFolder, logs: Path) -> list[str]:
    """Shell lines that give a verdict and raise the alarm where evalpipe did not, as when its environment is gone."""
    paths, when = output_paths(folder, study.name), datetime(1970, 1, 1, tzinfo=UTC)
    finding = Finding(level="inconclusive", kind="not_started", message=f"the night did not start. See {logs}")
    judgement, night = (
        Judgement([finding]),
        Night(study=study.name, study_file=str(study_file), run_id="none", time=when, summary=""),
    )
    night.summary = summary_of(night, judgement)
    verdict = as_json(night, judgement, study.nightly, folder.path("baselines", study.name)).decode()
    before, after = map(shlex.quote, verdict.split("1970-01-01T00:00:00", 1))
    own, *others = (shlex.quote(str(path)) for path in paths.values())
    lines = [
        f"verdict() {{ cksum {own} 2>/dev/null; }}",
        "earlier=$(verdict)",
        "guard() {",
        '[ "$(verdict)" = "$earlier" ] || return',
        f"mkdir -p {shlex.quote(str(paths['json'].parent))}; rm -f {own} {' '.join(others)}",
        f'printf %s {before} "$(date -u +%FT%T)" {after} >{own}',
    ]
    if study.nightly.on_failure:
        values = {"study": night.study, "verdict": night.verdict, "summary": night.summary}
        variables, arguments = filled_in(study.nightly, values | {kind: str(path) for kind, path in paths.items()})
        alarm = ["env", *map("=".join, variables.items()), "timeout", f"{study.nightly.on_failure_timeout_seconds:g}"]
        alarm += [study.nightly.on_failure[0], *arguments]
        lines.append(f"cd {shlex.quote(str(study.folder))}; echo {shlex.quote(night.summary)} | {shlex.join(alarm)}")
    return [*lines, "exit 3", "}", "trap guard EXIT"]


def _script(command: Sequence[str], logs: Path, directives: str, guard: list[str], prologue: Sequence[str]) -> str:
    log = shlex.quote(str(logs))
    lines = [
        "#!/usr/bin/env bash",
        *directives.splitlines(),
        "# Written by `evalpipe schedule`.",
        *(f"export {name}={shlex.quote(os.environ[name])}" for name in _KEPT_VARIABLES if os.environ.get(name)),
        *guard,
        f"mkdir -p {log} || exit 3",
        f'exec >>{log}/"$(date +%F)".log 2>&1',
        *prologue,
        f"cd {shlex.quote(str(Path.cwd()))} || exit 3",
        "trap : TERM    # The night hears it too, and records how it ended.",
        shlex.join(command),
    ]
    return "\n".join(lines) + "\n"


def _scron_line(directive: str) -> str:
    """scrontab splits at blanks, and takes quotes for part of the value."""
    words = shlex.split(directive.removeprefix("#SBATCH"))
    if any(len(word.split()) > 1 for word in words):
        if not words[0].startswith("--output="):
            raise InputError(
                f"scrontab cannot be given a value with a blank, as in {words[0]}. Use --with cron-sbatch."
            )
        words = ["--output=/dev/null"]  # The script keeps a log of its own.
    return " ".join(["#SCRON", *words])


def make_schedule(
    scheduler: str, at: time, study: Study, arguments: Sequence[str], folder: ResultFolder, cluster: ClusterSpec
) -> Schedule:
    """A schedule of `evalpipe nightly ARGUMENTS...`. Nothing is written yet."""
    if not str(folder.root).isprintable():
        raise InputError(
            f"{str(folder.root)!r} holds a character that no schedule can. Choose another --results folder."
        )
    logs = log_folder(folder, study.name)
    command = [sys.executable, "-P", "-m", "evalpipe", "nightly", *arguments]
    directives = ""
    if on_slurm := scheduler in ("cron-sbatch", "scrontab"):
        job = driver_job(cluster, command, logs)
        job.check_walltime()
        directives = job.job_header
    text = _script(
        command,
        logs,
        directives,
        _guard(study, Path(arguments[0]), folder, logs),
        cluster.site.prologue if on_slurm else (),
    )
    # Named by content, so that a look at other options never changes a schedule that is in use.
    home = folder.root / "schedules" / f"{logs.name}-{hashlib.sha256(os.fsencode(text)).hexdigest()[:8]}"
    script = home / "nightly.sh"
    files, run_script = {script: text}, [shutil.which("bash") or "/bin/bash", str(script)]

    if scheduler == "systemd":
        name = f"evalpipe-{logs.name}"
        units = _units(name, study.name, at, run_script)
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
        lines = map(_scron_line, directives.splitlines())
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
