"""`evalpipe prune`."""

from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer

from metrics.core.errors import InputError
from workflows.commands.options import study as shared
from workflows.render.console import note, print_table, printable

_CONTENTS = {
    "streams": ("streams",),
    "stored points": ("store",),
    "tables": ("points", "bd", "optima", "estimates", "gains", "failures", "crops", "runs"),
    "nights": ("nightly", "nightly_points", "baselines", "schedules"),
    "reports": ("reports",),
    "logs": ("logs",),
    "damaged files": ("damaged",),
}


def _size_bytes(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(OSError):  # A dry run may meet a writer.
            total += path.stat().st_size * path.is_file()
    return total


def command(
    streams: Annotated[
        bool, typer.Option("--streams", help="Free all streams, those in use too, and nothing else. No point is lost.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be freed, and change nothing.")] = False,
    results: shared.ResultsOption = shared.DEFAULT_RESULTS,
) -> None:
    """Show what a result folder holds, and free the stored points and streams that no study's current points use."""
    from pipeline.store.folder import ResultFolder
    from pipeline.store.streams import Streams
    from pipeline.tables.pruning import free_streams, free_unused, unfinished_runs
    from pipeline.tables.results import Results, stored_studies
    from pipeline.text.phrases import counted, size_text

    folder = ResultFolder(results)
    if not (folder.root / "evalpipe.json").is_file():
        raise InputError(f"{folder.root}: there is no such result folder. Name one with --results.")
    with nullcontext() if dry_run else folder.freeing():
        sizes = {name: sum(_size_bytes(folder.root / one) for one in own) for name, own in _CONTENTS.items()}
        names = {"streams": counted(len(Streams(folder)), "stream")}
        print_table(
            ["content", "size"], [[names.get(name, name), size_text(size)] for name, size in sizes.items() if size]
        )
        print()
        if streams:
            freed = free_streams(folder, dry_run=dry_run)
            what = counted(freed.streams, "stream")
        else:
            runs = [Results(folder.root, study).run for study in stored_studies(folder)]
            rows = [[run.resolved_study.name, f"{run.started:%Y-%m-%d}", f"{run.points:,}"] for run in runs]
            print_table(["study", "last run", "points"], rows, text_columns=2)
            print()
            for run in unfinished_runs(folder):
                which = "the images that had failures" if run.status == "unfinished" else "its images"
                note(f"{run.resolved_study.name} is unfinished (run {run.run_id}), so all work on {which} stays.")
            freed = free_unused(folder, dry_run=dry_run)
            what = f"{counted(freed.points, 'point')} and {counted(freed.streams, 'stream')} that no study uses"
    print(printable(f"{'Would free' if dry_run else 'Freed'} {size_text(freed.size_bytes)}: {what}."))
