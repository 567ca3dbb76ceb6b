"""`evalpipe schedule`."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from workflows.commands.options import study as shared
from workflows.commands.options.cluster import with_cluster_options
from workflows.commands.options.nightly import BaselineOption, CodecCheckoutOption
from workflows.render.console import note


class Scheduler(StrEnum):
    cron = "cron"
    cron_sbatch = "cron-sbatch"
    scrontab = "scrontab"
    systemd = "systemd"


def _passed_on(context: typer.Context, replaced: dict[str, Any]) -> list[str]:
    """The options that were given, but for this command's own, with absolute paths."""
    words = []
    for option in context.command.params:
        value = (context.params | replaced).get(str(option.name))
        if option.name in ("study", "scheduler", "at") or not value or value == option.default:
            continue
        for one in value if isinstance(value, list | tuple) else [value]:
            text = one.absolute() if isinstance(one, Path) else one
            words.append(option.opts[0] if one is True else f"{option.opts[0]}={text}")
    return words


@with_cluster_options
@shared.with_study_options
def command(
    context: typer.Context,
    scheduler: Annotated[Scheduler, typer.Option("--with", help="What starts the night.")],
    at: Annotated[str, typer.Option(metavar="HH:MM", help="When, by the scheduler's clock.")] = "02:00",
    baseline: BaselineOption = None,
    codec_checkout: CodecCheckoutOption = None,
    *,
    choice: shared.StudyChoice,
    cluster: ClusterSpec,
) -> None:
    """Print a schedule that runs `evalpipe nightly` with these options, and write the script that it calls."""
    from pipeline.store.folder import ResultFolder
    from workflows.nightly.night import check_study
    from workflows.nightly.schedule import make_schedule, write_files

    try:
        time = datetime.strptime(at, "%H:%M").time()
    except ValueError:
        raise InputError(f"--at {at!r} is not a time of day. Write it like 02:30, from 00:00 to 23:59.") from None
    chosen = choice.load()
    check_study(chosen)
    folder = ResultFolder(choice.results)
    absolute = {
        "results": folder.root,
        "images": choice.images and chosen.images,
        "test_images": choice.test_images and chosen.test_images,
    }
    arguments = [str(choice.file.absolute()), *_passed_on(context, absolute)]
    schedule = make_schedule(scheduler.value, time, chosen, arguments, folder, cluster)
    write_files(schedule)
    print(schedule.text, flush=True)
    note(f"{schedule.instructions}\nThe script keeps this shell's PATH. Each night's log goes to {schedule.logs}")
