"""`evalpipe report`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metrics.core.errors import InputError, suggestion
from workflows.commands.options import study as shared
from workflows.render.console import note, printable, warn
from workflows.studies.bundled import study_path

if TYPE_CHECKING:
    from pipeline.study.model import BdSettings, Study


class Method(StrEnum):
    pchip = "pchip"
    akima = "akima"
    cubic = "cubic"


def _name_in(path: Path) -> str:
    """Nothing else in the file is checked: its images and codecs may be gone."""
    from pipeline.text.files import read_toml

    return str(read_toml(path).get("name", path.stem))


def _stored_name(study: str | None, stored: list[str]) -> str:
    if study is not None:
        if study not in stored and Path(study).is_file():
            return _name_in(Path(study))
        return Path(study).stem if study not in stored and study.endswith(".toml") else study
    try:
        default = _name_in(study_path(None))
    except InputError:
        if len(stored) != 1:
            raise
        return stored[0]
    if default in stored or not stored:
        return default
    if len(stored) > 1:
        raise InputError(f"the result folder holds several studies. Name one: {', '.join(stored)}.")
    return stored[0]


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
    study: Annotated[
        str | None,
        typer.Argument(
            metavar="[STUDY]",
            help="A stored study's name, or its file. By default the one that `run` would take, else the only one.",
            show_default=False,
        ),
    ] = None,
    results: shared.ResultsOption = shared.DEFAULT_RESULTS,
    anchor: Annotated[str | None, typer.Option(metavar="LABEL", help="Compare with this label.")] = None,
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
    from pipeline.store.folder import ResultFolder
    from pipeline.tables.results import Results, stored_studies
    from workflows.report.build import write_findings
    from workflows.report.findings import find
    from workflows.run.summary import print_bd_notes, print_bd_summary, print_failures

    stored = Results(results, _stored_name(study, stored_studies(ResultFolder(results))))
    base = stored.study
    if whole_overlap:
        base = base.model_copy(update={"bd": base.bd.model_copy(update={"rate_range": None, "quality_range": {}})})
    changes = {"method": method and method.value, "rate_range": rate_range, "decibels": decibels}
    found = find(stored, anchor, _settings(base, changes, quality_range))
    if stored.run.status in ("running", "stopped"):
        warn(f"run {stored.run.run_id} has not finished, so these numbers are from only a part of the study.")
    if found.summary.empty:
        note("The study has one curve an image, so there is nothing to compare.")
    else:
        print_bd_notes(found.by_image, found.summary)
        print_bd_summary(stored, found.summary, found.settings)
    print_failures(stored)
    print(printable(f"Report: {write_findings(found)}"))
