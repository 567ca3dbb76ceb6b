"""The arguments that choose a study and its images, for every command that runs one."""

import glob
import inspect
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workflows.commands.options.groups import Command, grouped
from workflows.studies.bundled import bundled_studies, study_path

if TYPE_CHECKING:
    from pipeline.study.model import Study


class Backend(StrEnum):
    auto = "auto"
    cpu = "cpu"
    cuda = "cuda"


StudyArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="[STUDY]",
        help=f"A TOML file, or a bundled study: {', '.join(bundled_studies())}. "
        "By default evalpipe.toml in the current folder, else demo.",
        show_default=False,
    ),
]
ResultsOption = Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")]
DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Print points, core-hours, disk space and any job script; compute nothing.")
]
SubmitOption = Annotated[
    bool, typer.Option("--submit", help="Submit this command itself as a Slurm job, so that you can log out.")
]
DEFAULT_RESULTS = Path("results")


def _from_here(patterns: list[str]) -> list[str]:
    """Paths on the command line start from the current folder, and a study's from its own."""
    from pipeline.images.manifests import SET_NAMES

    def absolute(pattern: str) -> str:
        path = Path(pattern).expanduser()
        if path.exists() or not glob.has_magic(pattern):
            return str(path.absolute())
        return str(Path(glob.escape(str(Path.cwd()))) / path)

    return [one if one in SET_NAMES and not Path(one).exists() else absolute(one) for one in patterns]


@dataclass(frozen=True)
class StudyChoice:
    """The options that `run`, `nightly` and `schedule` share."""

    study: StudyArgument = None
    images: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH", help="A file, folder, glob or named set, in place of the study's images. Repeatable."
        ),
    ] = None
    test_images: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="The same for the test images, on which tuned parameters are tried."),
    ] = None
    results: ResultsOption = DEFAULT_RESULTS
    search: Annotated[
        bool, typer.Option("--search", help="Find a grid's optima coarse to fine, with fewer points.")
    ] = False
    full_test_grid: Annotated[
        bool,
        typer.Option("--full-test-grid", help="Run the grid on the test images too, to see what the estimate loses."),
    ] = False
    skip_unreadable: Annotated[bool, typer.Option("--skip-unreadable", help="Go on without unreadable images.")] = False
    repeats: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1000, help="Time each step N times, and take the least.")
    ] = None
    backend: Annotated[
        Backend, typer.Option(help="auto uses a worker's GPU where it has one; cuda insists on one.")
    ] = Backend.auto

    @property
    def file(self) -> Path:
        return study_path(self.study)

    def load(self) -> "Study":
        """The study, with the command line's choices in place of its own."""
        from pipeline.study.file import read_study
        from workflows.papers.analyses import check_analysis

        loaded = read_study(self.file, repeats=self.repeats)
        changes: dict[str, Any] = {"skip_unreadable": self.skip_unreadable or loaded.skip_unreadable}
        if self.images:
            changes["images"] = _from_here(self.images)
        if self.test_images:
            changes["test_images"] = _from_here(self.test_images)
        if self.full_test_grid:
            changes["tuning"] = loaded.tuning.model_copy(update={"full_test_grid": True})
        chosen = loaded.model_copy(update=changes)
        check_analysis(chosen)
        return chosen


def with_study_options(command: Command) -> Command:
    """Give a typer command the fields of `StudyChoice` as options, which reach it as one argument, `choice`."""
    options = inspect.signature(StudyChoice).parameters.values()
    return grouped(command, "choice", options, lambda _, **values: StudyChoice(**values))
