"""`evalpipe nightly`."""

from typing import Annotated

import typer

from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from pipeline.store.errors import FolderBusyError
from workflows.commands.options import study as shared
from workflows.commands.options.cluster import with_cluster_options
from workflows.commands.options.nightly import BaselineOption, CodecCheckoutOption
from workflows.render.console import UNFINISHED, fail, printable
from workflows.studies.bundled import study_path


@with_cluster_options
def command(
    study: shared.StudyArgument = None,
    accept: Annotated[bool, typer.Option("--accept", help="Make this run the baseline.")] = False,
    allow_failures: Annotated[
        bool, typer.Option("--allow-failures", help="With --accept: take this run's failures as expected from now on.")
    ] = False,
    baseline: BaselineOption = None,
    codec_checkout: CodecCheckoutOption = None,
    images: shared.ImagesOption = None,
    test_images: shared.TestImagesOption = None,
    results: shared.ResultsOption = shared.DEFAULT_RESULTS,
    search: shared.SearchOption = False,
    full_test_grid: shared.FullTestGridOption = False,
    skip_unreadable: shared.SkipUnreadableOption = False,
    recompute: Annotated[bool, typer.Option("--recompute", help="Always so: a nightly uses no stored work.")] = True,
    backend: shared.BackendOption = shared.Backend.auto,
    dry_run: shared.DryRunOption = False,
    submit: shared.SubmitOption = False,
    *,
    cluster: ClusterSpec,
) -> None:
    """Run a study afresh, and compare each label with its accepted baseline.

    Exit status: 0 a pass or a new baseline, 1 a regression, 2 a bad study or usage, 3 could not tell.
    """
    from pipeline.store.folder import ResultFolder
    from pipeline.study.sources import load_sources
    from workflows.nightly.night import NightOptions, check_study, record_unloadable, run_night
    from workflows.run.preview import preview
    from workflows.run.runner import RunOptions
    from workflows.run.submission import submit_this_command

    if allow_failures and not accept:
        raise InputError("--allow-failures says what a new baseline may hold. Give it with --accept.")
    file, folder = study_path(study), ResultFolder(results)
    run = RunOptions(cluster, backend.value, search, recompute)
    options = NightOptions(accept, allow_failures, baseline, codec_checkout)
    try:
        try:
            chosen = shared.chosen_study(
                study, images, test_images, full_test_grid=full_test_grid, skip_unreadable=skip_unreadable
            )
            check_study(chosen)
        except InputError as error:
            if dry_run or submit:
                raise
            raise typer.Exit(record_unloadable(file, error, folder, options)) from None
        if dry_run:
            print(printable(preview(chosen, load_sources(chosen), folder, run)))
        elif submit:
            submit_this_command(cluster, folder)
        else:
            raise typer.Exit(run_night(chosen, file, folder, run, options))
    except FolderBusyError as error:
        raise typer.Exit(fail(f"this night did not start, and wrote nothing. {error}", UNFINISHED)) from None
