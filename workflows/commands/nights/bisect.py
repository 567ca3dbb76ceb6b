"""`evalpipe bisect`."""

from typing import Annotated

import typer

from cluster.spec import ClusterSpec
from workflows.commands.options import study as shared
from workflows.commands.options.cluster import with_cluster_options
from workflows.commands.options.nightly import CodecCheckoutOption


@with_cluster_options
@shared.with_study_options
def command(
    choice: shared.StudyChoice,
    good: Annotated[str, typer.Option(metavar="REV", help="A commit from before the regression.")],
    bad: Annotated[str, typer.Option(metavar="REV", help="A later commit that has it.")],
    codec_checkout: CodecCheckoutOption = None,
    *,
    cluster: ClusterSpec,
) -> None:
    """Find the codec's commit that brought a regression, by building and measuring those in between.

    Exit status: 0 found, 2 bad input or no regression between the two, 3 skipped commits leave several.
    """
    from pipeline.store.folder import ResultFolder
    from workflows.nightly.bisection.search import bisect
    from workflows.run.runner import RunOptions

    options = RunOptions(cluster, choice.backend.value, choice.search)
    raise typer.Exit(bisect(choice.file, choice.load, good, bad, codec_checkout, ResultFolder(choice.results), options))
