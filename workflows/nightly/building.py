"""Bringing a codec's checkout up to date, and building it."""

import os
import shlex
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cluster.core.logs import log_ending
from cluster.core.signals import sure_cleanup
from codec.command.programs import find_program
from metrics.core.errors import InputError
from pipeline.study.thresholds import NightlySettings


class BuildError(InputError):
    pass


def chosen_path(option: Path | None, key: str | None, study_folder: Path) -> Path | None:
    """A flag's path starts from the current folder, and a key's from the study's."""
    from_study = study_folder / os.path.expanduser(key) if key else None  # noqa: PTH111 (pathlib's may raise)
    return option.absolute() if option else from_study


def run_step(step: str, settings: NightlySettings, folder: Path, log: Path) -> None:
    """Run `update` or `build`, if the study has it, and add its output to the log."""
    command: Sequence[str] = getattr(settings, step)
    if not command:
        return
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("ab", buffering=0) as output, sure_cleanup() as stack:
        output.write(os.fsencode(f"$ {shlex.join(command)}\n"))
        try:
            process = subprocess.Popen(
                [find_program(command[0], folder), *command[1:]],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )
        except (InputError, OSError, ValueError) as error:
            raise BuildError(f"the {step} did not start in {folder}: {error}") from None

        @stack.callback
        def end_it() -> None:
            if process.poll() is None:  # First politely, so that make removes what it has half written.
                for number in (signal.SIGTERM, signal.SIGKILL):
                    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                        os.killpg(process.pid, number)
                        process.wait(3)

        try:
            how = f"failed with status {status}" if (status := process.wait(settings.build_timeout_seconds)) else ""
        except subprocess.TimeoutExpired:
            how = f"took longer than build_timeout_seconds ({settings.build_timeout_seconds:g})"
    if how:
        raise BuildError(f"the {step} {how}. {log_ending(log)}")
