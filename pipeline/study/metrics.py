"""The metric that a study names: by its name, or by its table as JSON."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from codec.base import Parameters
from metrics.core.base import Metric
from metrics.core.errors import InputError
from metrics.registry import get_metric, is_reserved
from pipeline.text.validation import explain

Settings = TypeVar("Settings", bound=Parameters)


def _settings(model: type[Settings], table: str, kind: str) -> Settings:
    try:
        return model.model_validate_json(table)
    except ValidationError as error:
        raise InputError(f"in the table of {kind}, {' '.join(explain(error, model))}") from None


def find_metric(reference: str, folder: Path) -> Metric:
    if not reference.startswith("{"):
        return get_metric(reference, folder)
    from codec.command.metric import ProgramMetric, ProgramSettings
    from codec.command.programs import find_program
    from codec.python.metric import OutsideMetric, OutsideSettings

    try:
        table = json.loads(reference)
    except ValueError:
        table = {}
    if table.keys() == {"metric"}:
        return get_metric(str(table["metric"]), folder)
    metric: Metric
    if table.keys() & {"metric", "python"}:
        metric = OutsideMetric(_settings(OutsideSettings, reference, kind := "a Python metric"), folder)
    else:
        metric = ProgramMetric(settings := _settings(ProgramSettings, reference, kind := "a program"), folder)
        find_program(settings.command[0], folder)
    if is_reserved(metric.name):
        raise InputError(f"{kind} is called {metric.name!r}, as a built-in metric is. Give it a name of its own.")
    return metric
