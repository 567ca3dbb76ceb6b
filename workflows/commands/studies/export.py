"""`evalpipe export`."""

from pathlib import Path
from typing import Annotated

import typer

from metrics.core.errors import InputError
from workflows.commands.options import study as shared
from workflows.commands.options.stored import StoredStudyArgument, stored_results
from workflows.render.console import UNFINISHED, printable, warn


def command(
    to: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    study: StoredStudyArgument = None,
    label: Annotated[
        list[str] | None, typer.Option("--label", metavar="LABEL", help="Only this label. Repeatable.")
    ] = None,
    image: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this image, or those of a pattern. Repeatable.")
    ] = None,
    decoded: Annotated[bool, typer.Option("--decoded", help="Write the decoded images too.")] = False,
    curves: Annotated[
        bool, typer.Option("--curves", help="Write the mean curves instead, as CompressAI's JSON.")
    ] = False,
    results: shared.ResultsOption = shared.DEFAULT_RESULTS,
) -> None:
    """Write the streams of a study's points as files, with a manifest. One that is not kept is encoded again."""
    from pipeline.text.phrases import counted, first_few
    from workflows.run.export import MANIFEST, export

    if curves:
        from workflows.run.curve_export import export_curves

        if image or decoded:
            raise InputError(
                "--curves writes means over all the images, so it goes with neither --image nor --decoded."
            )
        written_curves, refused = export_curves(stored_results(study, results), to, label or ())
        print(printable(f"Wrote {counted(written_curves, 'mean curve')} to {to}"))
        raise typer.Exit(UNFINISHED if refused else 0)
    done = export(stored_results(study, results), to, label or (), image or (), decoded=decoded)
    for (name, cause), images in list(done.problems.items())[:5]:
        warn(f"{counted(len(images), 'point')} of {name}, on {first_few(list(dict.fromkeys(images)))}: {cause}")
    written = counted(done.streams, "stream") + f" and {counted(done.decoded, 'decoded image')}" * decoded
    print(printable(f"Wrote {written}. Manifest: {to / MANIFEST}"))
    if done.problems:
        raise typer.Exit(UNFINISHED)
