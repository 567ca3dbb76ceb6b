"""The arguments that choose a study and its images, for every command that runs one."""

import glob
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
ImagesOption = Annotated[
    list[str] | None,
    typer.Option(metavar="PATH", help="A file, folder, glob or named set, in place of the study's images. Repeatable."),
]
TestImagesOption = Annotated[
    list[str] | None,
    typer.Option(metavar="PATH", help="The same for the test images, on which tuned parameters are tried."),
]
ResultsOption = Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")]
SearchOption = Annotated[bool, typer.Option("--search", help="Find a grid's optima coarse to fine, with fewer points.")]
FullTestGridOption = Annotated[
    bool, typer.Option("--full-test-grid", help="Run the grid on the test images too, to see what the estimate loses.")
]
SkipUnreadableOption = Annotated[bool, typer.Option("--skip-unreadable", help="Go on without unreadable images.")]
BackendOption = Annotated[Backend, typer.Option(help="auto uses a worker's GPU where it has one; cuda insists on one.")]
DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Print points, tasks, core-hours and any job script, and compute nothing.")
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


def chosen_study(
    study: str | None,
    images: list[str] | None,
    test_images: list[str] | None,
    *,
    full_test_grid: bool,
    skip_unreadable: bool,
) -> "Study":
    """The study, with the command line's choices in place of its own."""
    from pipeline.study.file import load_study
    from workflows.papers.analyses import check_analysis

    loaded = load_study(study_path(study))
    changes: dict[str, Any] = {"skip_unreadable": skip_unreadable or loaded.skip_unreadable}
    if images:
        changes["images"] = _from_here(images)
    if test_images:
        changes["test_images"] = _from_here(test_images)
    if full_test_grid:
        changes["tuning"] = loaded.tuning.model_copy(update={"full_test_grid": True})
    chosen = loaded.model_copy(update=changes)
    check_analysis(chosen)
    return chosen
