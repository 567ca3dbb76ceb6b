"""The command that a study runs after a night that is no pass."""

import os
import re
import signal
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from codec.command.programs import find_program
from metrics.core.errors import InputError
from pipeline.study.thresholds import NightlySettings
from workflows.render.console import printable, warn

_STANDARD_ERROR = 2


def filled_in(settings: NightlySettings, values: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """Each value is a variable `EVALPIPE_NAME`, and fills its `{name}` in the arguments. Other braces stay."""
    arguments = [
        re.sub(r"\{(\w+)\}", lambda match: values.get(match[1], match[0]), word) for word in settings.on_failure[1:]
    ]
    return {f"EVALPIPE_{key.upper()}": value for key, value in values.items()}, arguments


def raise_alarm(settings: NightlySettings, folder: Path, values: Mapping[str, str], message: str) -> None:
    """Run `on_failure` in `folder`, with `message` as its input. Its own failure changes no verdict."""
    if not settings.on_failure:
        return
    variables, arguments = filled_in(settings, values)
    try:
        process = subprocess.Popen(
            [find_program(settings.on_failure[0], folder), *arguments],
            cwd=folder,
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=_STANDARD_ERROR,
            process_group=0,
        )
    except (InputError, OSError, ValueError) as error:
        warn(f"on_failure did not start: {error}")
        return
    with process:
        try:
            process.communicate(printable(message).encode(), settings.on_failure_timeout_seconds)
        except subprocess.TimeoutExpired:
            warn(f"on_failure was stopped after {settings.on_failure_timeout_seconds:g} s.")
        finally:
            # What a finished command leaves running is its own affair: `mail` delivers from a child.
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            elif process.returncode:
                warn(f"on_failure exited with status {process.returncode}.")
