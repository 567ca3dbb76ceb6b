"""`evalpipe doctor`."""

from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from workflows.render.console import UNFINISHED, printable


def command(
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The site file to check. By default your own, if you have one.")
    ] = None,
) -> None:
    """Check the install, the codecs, the GPU and Slurm, and say what to fix.

    No job is submitted. The exit status is 3 if there is a problem; a note is about something optional.
    """
    from workflows.commands.machine.checkup import check_codecs, check_gpu, check_install, check_libvmaf, check_slurm

    problems = 0
    for verdict, subject, text in chain(
        check_install(), check_codecs(), check_libvmaf(), check_gpu(), check_slurm(site)
    ):
        start = f"{verdict:<9}{subject:<16}"
        print(start + printable(text).replace("\n", "\n" + " " * len(start)), flush=True)
        problems += verdict == "problem"
    print(f"\n{problems} problem(s) to fix." if problems else "\nNo problems.")
    if problems:
        raise typer.Exit(UNFINISHED)
