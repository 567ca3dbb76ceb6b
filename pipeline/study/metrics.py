"""The metric that a study names: by its name, or for a program by its table as JSON."""

from pathlib import Path

from pydantic import ValidationError

from metrics.core.base import Metric
from metrics.core.errors import InputError
from metrics.registry import get_metric, is_reserved
from pipeline.text.validation import explain


def find_metric(reference: str, folder: Path) -> Metric:
    if not reference.startswith("{"):
        return get_metric(reference, folder)
    from codec.command.metric import ProgramMetric, ProgramSettings
    from codec.command.programs import find_program

    try:
        settings = ProgramSettings.model_validate_json(reference)
    except ValidationError as error:
        raise InputError(f"in the table of a program, {' '.join(explain(error, ProgramSettings))}") from None
    if is_reserved(settings.name):
        raise InputError(f"a program is called {settings.name!r}, as a built-in metric is. Give it a name of its own.")
    find_program(settings.command[0], folder)
    return ProgramMetric(settings, folder)
