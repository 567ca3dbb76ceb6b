"""`evalpipe verdict`."""

import json
from datetime import UTC, datetime
from typing import Annotated

import typer

from metrics.core.errors import InputError
from workflows.commands.options.stored import StoredStudyArgument, stored_name
from workflows.commands.options.study import DEFAULT_RESULTS, ResultsOption
from workflows.render.console import REGRESSION, UNFINISHED, printable


def command(
    study: StoredStudyArgument = None,
    results: ResultsOption = DEFAULT_RESULTS,
    max_age: Annotated[str, typer.Option(metavar="TIME", help="The most time since the last night began.")] = "26h",
) -> None:
    """Print the last night's verdict in one line, for a monitor.

    Exit status: 0 a recent pass or new baseline, 1 a recent regression, 3 could not tell, too old, or none.
    """
    from cluster.site import seconds

    try:
        most_s = seconds(max_age if not max_age.isdigit() else f"{max_age} (no unit)")
    except ValueError as error:
        raise InputError(f"--max-age: {error}.") from None
    name = stored_name(study, sorted(path.parent.name for path in results.glob("reports/*/nightly")))
    path = results / "reports" / name / "nightly" / "nightly.json"
    try:
        night = json.loads(path.read_bytes())
        age_s = (datetime.now(UTC) - datetime.fromisoformat(night["time"])).total_seconds()
        line, status = (
            night["summary"],
            {"pass": 0, "accepted": 0, "regression": REGRESSION}.get(night["verdict"], UNFINISHED),
        )
        if age_s > most_s:
            line, status = (
                f"{name}: could not tell. The last night began {age_s / 3600:.1f} hours ago. It said: {line}",
                UNFINISHED,
            )
    except (OSError, ValueError, KeyError, TypeError):
        line, status = f"{name}: could not tell. There is no verdict in {path}.", UNFINISHED
    print(printable(line))
    raise typer.Exit(status)
