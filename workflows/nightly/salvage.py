"""What can be learnt from a study that does not load. After a broken build it names a program that is not there."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from codec.base import CodecError
from codec.command.programs import dependencies_digest
from codec.registry import get_codec
from metrics.core.errors import InputError
from pipeline.study.file import StudyFile
from pipeline.study.grid import split_options
from pipeline.study.metrics import find_metric
from pipeline.study.model import LabelOptions
from pipeline.study.thresholds import NightlySettings
from pipeline.text.files import read_toml


@dataclass(frozen=True)
class Salvaged:
    name: str | None
    """None unless the file is sound. A bad file's study is known by the history of its path."""
    settings: NightlySettings


def _first(given: Any) -> Any:
    value = given[0] if isinstance(given, list) and given else given
    return value.get("from") if isinstance(value, dict) else value


def _codec_is_broken(table: dict[str, Any], folder: Path) -> bool:
    reference = str(table.get("codec"))
    table, options = split_options(table)
    try:
        codec = get_codec(reference, folder, python=str(options["python"]) if "python" in options else None)
    except InputError:
        return ":" in reference
    with suppress(ValidationError):
        try:
            dependencies_digest(LabelOptions.model_validate(options).depends_on or [], folder)
        except InputError:
            return True
    given = {key: value for key, value in table.items() if key not in ("codec", "color", "rate_parameter")}
    with suppress(InputError, ValidationError):
        params = codec.check({key: v if key in codec.list_parameters else _first(v) for key, v in given.items()})
        try:
            codec.version(params)
        except InputError:
            return True
    return False


def _metric_is_broken(reference: str, folder: Path) -> bool:
    try:
        find_metric(reference, folder)
    except InputError as error:
        # Of a program's table, only a program that is not there is no mistake in the file.
        return isinstance(error, CodecError) if reference.startswith("{") else ":" in reference
    return False


def salvage(path: Path) -> Salvaged:
    """The file counts as sound if its keys are right, and a program or module that it names cannot be loaded."""
    name, settings, folder = None, NightlySettings(), path.absolute().parent
    with suppress(InputError, ValidationError):
        table = read_toml(path)
        settings = NightlySettings.model_validate(table.get("nightly", {}))
        file = StudyFile.model_validate(table)
        broken = [_codec_is_broken(codec, folder) for codec in file.codecs.values()]
        if any(broken) or any(_metric_is_broken(reference, folder) for reference in file.metrics):
            name = path.stem if file.name is None else file.name
    return Salvaged(_usable(name), settings)


def _usable(name: str | None) -> str | None:
    """It was not checked, and is about to name files."""
    return name if name and name[0].isalnum() and name.isprintable() and "/" not in name else None


def to_be_built(path: Path) -> Salvaged | None:
    """For a study with a command to run before it is loaded."""
    with suppress(InputError, ValidationError):
        file = StudyFile.model_validate(read_toml(path))
        if (file.nightly.build or file.nightly.update) and (
            name := _usable(path.stem if file.name is None else file.name)
        ):
            return Salvaged(name, file.nightly)
    return None
