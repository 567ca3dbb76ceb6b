"""Which study a command line means."""

from pathlib import Path

from metrics.core.errors import InputError, suggestion

DEFAULT_FILE = Path("evalpipe.toml")
_FOLDER = Path(__file__).parent


def bundled_studies() -> dict[str, Path]:
    own = {path.stem: path for path in _FOLDER.glob("*.toml")}
    papers = {path.parent.name: path for path in _FOLDER.parent.glob("papers/*/study.toml")}
    return dict(sorted((own | papers).items()))


def study_path(study: str | None) -> Path:
    """A TOML file or a bundled name. Without one: `evalpipe.toml` in the current folder, else the demo."""
    bundled = bundled_studies()
    if study is None:
        return DEFAULT_FILE if DEFAULT_FILE.exists() else bundled["demo"]
    if Path(study).is_file():
        return Path(study)
    if study in bundled:
        return bundled[study]
    if Path(study).parent == _FOLDER and Path(study).stem in bundled:  # As the schedules of 0.1.0 name a paper's study.
        return bundled[Path(study).stem]
    if Path(study).suffix or Path(study).name != study:
        return Path(study)
    raise InputError(f"there is no study file and no bundled study {study!r}. {suggestion(study, bundled)}")
