"""`evalpipe nightly`."""

from functools import cache
from typing import TYPE_CHECKING, Annotated

import typer

from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from pipeline.store.errors import FolderBusyError
from workflows.commands.options import study as shared
from workflows.commands.options.cluster import with_cluster_options
from workflows.commands.options.nightly import BaselineOption, CodecCheckoutOption
from workflows.render.console import UNFINISHED, fail, printable

if TYPE_CHECKING:
    from pipeline.study.model import Study


@with_cluster_options
@shared.with_study_options
def command(
    choice: shared.StudyChoice,
    accept: Annotated[bool, typer.Option("--accept", help="Make this run the baseline.")] = False,
    allow_failures: Annotated[
        bool, typer.Option("--allow-failures", help="With --accept: take this run's failures as expected from now on.")
    ] = False,
    baseline: BaselineOption = None,
    codec_checkout: CodecCheckoutOption = None,
    recompute: Annotated[bool, typer.Option("--recompute", help="Always so: a nightly uses no stored work.")] = True,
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
    from workflows.nightly.salvage import Salvaged, to_be_built
    from workflows.run.preview import preview
    from workflows.run.runner import RunOptions
    from workflows.run.submission import submit_this_command

    if allow_failures and not accept:
        raise InputError("--allow-failures says what a new baseline may hold. Give it with --accept.")
    file, folder = choice.file, ResultFolder(choice.results)
    run = RunOptions(cluster, choice.backend.value, choice.search, recompute)
    options = NightOptions(accept, allow_failures, baseline, codec_checkout)

    @cache
    def load() -> "Study":
        check_study(chosen := choice.load())
        return chosen

    try:
        try:
            declared = to_be_built(file) or Salvaged(load().name, load().nightly)
        except InputError as error:
            if dry_run or submit:
                raise
            raise typer.Exit(record_unloadable(file, error, folder, options)) from None
        if dry_run:
            print(printable(preview(load_sources(load()), folder, run)))
        elif submit:
            submit_this_command(cluster, folder)
        else:
            raise typer.Exit(run_night(declared, load, file, folder, run, options))
    except FolderBusyError as error:
        raise typer.Exit(fail(f"this night did not start, and wrote nothing. {error}", UNFINISHED)) from None
