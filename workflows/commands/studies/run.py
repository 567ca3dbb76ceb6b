"""`evalpipe run`."""

import time
from typing import Annotated

import typer

from cluster.spec import ClusterSpec
from workflows.commands.options import study as shared
from workflows.commands.options.cluster import with_cluster_options
from workflows.render.console import UNFINISHED, note, printable, warn


@with_cluster_options
@shared.with_study_options
def command(
    choice: shared.StudyChoice,
    recompute: Annotated[bool, typer.Option("--recompute", help="Use no stored work.")] = False,
    recompute_label: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Use no stored work for this label. Repeatable.")
    ] = None,
    dry_run: shared.DryRunOption = False,
    submit: shared.SubmitOption = False,
    *,
    cluster: ClusterSpec,
) -> None:
    """Run a study: compute the points that are not stored yet, print the BD table and write the report."""
    from pipeline.store.folder import ResultFolder
    from pipeline.study.sources import load_sources
    from workflows.run.preview import preview
    from workflows.run.runner import RunOptions, run_locked
    from workflows.run.submission import submit_this_command

    start = time.monotonic()
    chosen = choice.load()
    sources, folder = load_sources(chosen), ResultFolder(choice.results)
    options = RunOptions(cluster, choice.backend.value, choice.search, recompute, recompute_label or ())
    options.recomputed(chosen)  # A wrong label is refused before a job is submitted.
    if dry_run:
        for message in sources.warnings:
            warn(message)
        print(printable(preview(sources, folder, options)))
        return
    if submit:
        submit_this_command(cluster, folder)
        return

    with folder.writing():
        done = run_locked(sources, folder, options)
        from workflows.report.findings import find
        from workflows.report.freshness import is_fresh, mark_fresh, page_of
        from workflows.run.summary import print_findings

        run = done.run
        seconds = time.monotonic() - start
        note(f"{chosen.name}: {run.points:,} points; {run.computed_points:,} computed in {seconds:.1f} s.")
        print_findings(found := find(done))
        if not is_fresh(done):
            from workflows.report.build import write_findings

            write_findings(found)
            mark_fresh(done)
        page = page_of(done)
        for plot in sorted(page.parent.glob("speed_*.svg"))[: chosen.varies_effort]:
            print(printable(f"BD-rate against encoding time: {plot}"))
        print(printable(f"Report: {page}"))
    if run.failures:
        raise typer.Exit(UNFINISHED)
