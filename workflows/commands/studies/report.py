"""`evalpipe report`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metrics.core.errors import InputError, suggestion
from workflows.commands.options import study as shared
from workflows.commands.options.stored import StoredStudyArgument, stored_results
from workflows.render.console import printable, warn

if TYPE_CHECKING:
    from pipeline.study.model import BdSettings, Study


class Method(StrEnum):
    pchip = "pchip"
    akima = "akima"
    cubic = "cubic"


def _settings(study: "Study", changes: dict[str, Any], quality_range: tuple[str, float, float] | None) -> "BdSettings":
    changes = {key: value for key, value in changes.items() if value is not None}
    for flag, ends in (("--rate-range", changes.get("rate_range")), ("--quality-range", quality_range)):
        if ends and not ends[-2] < ends[-1]:
            raise InputError(f"{flag}: LOW must be below HIGH, not {ends[-2]:g} and {ends[-1]:g}.")
    if quality_range:
        metric, names = quality_range[0], [metric.name for metric in study.metrics]
        if metric not in names:
            raise InputError(f"--quality-range: the study has no metric {metric!r}. {suggestion(metric, names)}")
        changes["quality_range"] = study.bd.quality_range | {metric: quality_range[1:]}
    return study.bd.model_copy(update=changes)


def command(
    study: StoredStudyArgument = None,
    results: shared.ResultsOption = shared.DEFAULT_RESULTS,
    anchor: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Compare with this label or published curve.")
    ] = None,
    method: Annotated[Method | None, typer.Option(help="How curves are modelled.")] = None,
    rate_range: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Average within these rates, in bpp.")
    ] = None,
    quality_range: Annotated[
        tuple[str, float, float] | None,
        typer.Option(metavar="METRIC LOW HIGH", help="Average within these raw scores, for that metric."),
    ] = None,
    whole_overlap: Annotated[bool, typer.Option("--whole-overlap", help="Drop the study's own ranges.")] = False,
    decibels: Annotated[
        bool | None, typer.Option("--decibels/--raw", help="Compare SSIM and MS-SSIM in dB, or as they are.")
    ] = None,
) -> None:
    """Write a study's report again from the stored results alone, and print its BD table.

    Options that are left out are as the study had them. No stored table is changed.
    """
    from workflows.report.build import write_findings
    from workflows.report.findings import find
    from workflows.run.summary import print_findings

    stored = stored_results(study, results)
    base = stored.study
    if whole_overlap:
        base = base.model_copy(update={"bd": base.bd.model_copy(update={"rate_range": None, "quality_range": {}})})
    changes = {"method": method and method.value, "rate_range": rate_range, "decibels": decibels}
    found = find(stored, anchor, _settings(base, changes, quality_range))
    if stored.run.status in ("running", "stopped"):
        warn(f"run {stored.run.run_id} has not finished, so these numbers are from only a part of the study.")
    print_findings(found, tuning=False)
    print(printable(f"Report: {write_findings(found)}"))
