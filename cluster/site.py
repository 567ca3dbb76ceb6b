"""A site's settings: what its Slurm wants to hear, and how long to wait for it."""

import datetime
import math
import re
import shlex
from pathlib import Path
from typing import Annotated

from platformdirs import user_config_path
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_MEBIBYTES = {"m": 1, "g": 1 << 10, "t": 1 << 20}
_LONG_OPTIONS = {
    "-A": "--account", "-a": "--array", "-c": "--cpus-per-task", "-e": "--error", "-J": "--job-name", "-N": "--nodes",
    "-n": "--ntasks", "-o": "--output", "-p": "--partition", "-q": "--qos", "-t": "--time", "-W": "--wait",
    "-M": "--clusters", "-x": "--exclude",
}  # fmt: skip
# Jobs are found by their name, explained by their log, and counted one by one.
_RESERVED_OPTIONS = ("--job-name", "--output", "--error", "--array", "--wait", "--wrap")


def seconds(duration: str) -> float:
    """A duration with a unit (90s, 30m, 2h, 1d), or in one of the six forms of `sbatch --time`.

    >>> [seconds(text) for text in ("90s", "30", "1:30", "2:00:00", "1-12")]
    [90.0, 1800.0, 90.0, 7200.0, 129600.0]
    """
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhd])", duration):
        return float(match[1]) * _SECONDS[match[2]]
    if match := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,9}(?::\d\d?){0,2})", duration):
        parts = match[2].split(":")
        units = "hms" if match[1] or len(parts) == 3 else "ms"
        clock = sum(float(part) * _SECONDS[unit] for part, unit in zip(parts, units, strict=False))
        return int(match[1] or 0) * _SECONDS["d"] + clock
    raise ValueError(f"{duration!r} is not a duration: write it like 30m, 2h or 02:00:00")


def mebibytes(size: str) -> int:
    """An amount of memory. G, GB and GiB all mean 2^30 bytes, as they do to Slurm.

    >>> mebibytes("1.5GB")
    1536
    """
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([mgt])(?:i?b)?", size.lower()):
        return math.ceil(float(match[1]) * _MEBIBYTES[match[2]])
    raise ValueError(f"{size!r} is not an amount of memory: write it like 8GiB or 500MiB")


def option_name(directive: str) -> str:
    """The long name of the sbatch option that a directive sets.

    >>> option_name("-t 30"), option_name("--mem=4G")
    ('--time', '--mem')
    """
    if directive.startswith("--"):
        return re.split(r"[=\s]", directive)[0]
    return _LONG_OPTIONS.get(directive[:2], directive[:2])


def _duration(text: str) -> str:
    if seconds(text) <= 0:
        raise ValueError("must be longer than zero")
    return text


def _with_unit(text: str) -> str:
    """Slurm reads a bare number as minutes, which nobody expects of a timeout."""
    if text.isdigit():
        raise ValueError(f"{text} needs a unit: write {text}s, {text}m or {text}h")
    return text


def _size(text: str) -> str:
    if mebibytes(text) <= 0:
        raise ValueError("must be more than zero")
    return text


def _as_text(value: object) -> object:
    """TOML reads an unquoted 01:00:00 as a time of day, and 30 as a number."""
    return str(value) if isinstance(value, int | float | datetime.time) else value


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:@+/-]+", text):
        raise ValueError(f"{text!r} is not a name: use only letters, digits and . , : @ + / - _")
    return text


def _line(text: str) -> str:
    if not text.replace("\t", " ").isprintable():
        raise ValueError(f"{text!r} holds a line break or a control character: give each line as an entry of its own")
    return text


def _directive(text: str) -> str:
    directive = _line(text).strip().removeprefix("#SBATCH").strip()
    if not re.match(r"--?[A-Za-z]", directive):
        raise ValueError(f"{text!r} is not an sbatch option: write it like --constraint=avx2")
    try:
        words = shlex.split(directive)
    except ValueError:
        raise ValueError(f"{text!r} has an unclosed quote") from None
    for word in words:
        if option_name(word) in _RESERVED_OPTIONS:
            raise ValueError(f"{option_name(word)} cannot be changed: evalpipe names, logs and counts its own jobs")
    return directive


Duration = Annotated[str, BeforeValidator(_as_text), AfterValidator(_duration)]
Timeout = Annotated[Duration, AfterValidator(_with_unit)]
Size = Annotated[str, BeforeValidator(_as_text), AfterValidator(_size)]
Word = Annotated[str, BeforeValidator(_as_text), AfterValidator(_word)]
Line = Annotated[str, AfterValidator(_line)]
Directive = Annotated[str, AfterValidator(_directive)]


class Site(BaseModel):
    """The keys of a site file. `site-cpu.toml` and `site-gpu.toml`, beside this module, explain each."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    partition: Word | None = None
    account: Word | None = None
    qos: Word | None = None
    jobs: int | None = Field(default=None, ge=1, le=10_000)
    cores: int = Field(default=1, ge=1, le=4096)
    memory: Size | None = None
    walltime: Duration | None = None
    gpus: int = Field(default=0, ge=0, le=10_000)
    gpu_type: Word | None = None
    scheduler_interface: Word | None = None
    worker_interface: Word | None = None
    prologue: tuple[Line, ...] = ()
    scratch: Line | None = None
    directives: tuple[Directive, ...] = ()
    skip_directives: tuple[Directive, ...] = ()
    driver_partition: Word | None = None
    driver_memory: Size | None = None
    driver_walltime: Duration | None = None
    start_timeout: Timeout = "12h"
    stall_timeout: Timeout = "1h"

    @field_validator("directives")
    @classmethod
    def _walltime_stays_known(cls, directives: tuple[str, ...]) -> tuple[str, ...]:
        if any(option_name(directive) == "--time" for directive in directives):
            raise ValueError("set walltime instead of --time, so that workers know when to retire")
        return directives


def option_value(directives: tuple[str, ...], option: str) -> str | None:
    """
    >>> option_value(("--nice", "-x n1"), "--exclude")
    'n1'
    """
    found = [line for line in directives if option_name(line) == option]
    return shlex.split(re.sub(r"^(--[\w-]+=?|-\w)", "", found[-1]) + " ''")[0] if found else None


def user_site_file() -> Path:
    """Where a user keeps the site file that applies when none is named."""
    return user_config_path("evalpipe") / "site.toml"


def default_site_file() -> Path | None:
    """The user's own site file, if there is one."""
    try:
        return path if (path := user_site_file()).is_file() else None
    except OSError:
        return None
