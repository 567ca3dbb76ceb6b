"""The argument that names a study whose results are stored."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrics.core.errors import InputError
from workflows.studies.bundled import study_path

if TYPE_CHECKING:
    from pipeline.tables.results import Results

StoredStudyArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="[STUDY]",
        help="A stored study's name, or its file. By default the one that `run` would take, else the only one.",
        show_default=False,
    ),
]


def _name_in(path: Path) -> str:
    """Nothing else in the file is checked: its images and codecs may be gone."""
    from pipeline.text.files import read_toml

    return str(read_toml(path).get("name", path.stem))


def stored_name(study: str | None, stored: list[str]) -> str:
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


def stored_results(study: str | None, results: Path) -> "Results":
    from pipeline.store.folder import ResultFolder
    from pipeline.tables.results import Results, stored_studies

    return Results(results, stored_name(study, stored_studies(ResultFolder(results))))
