"""Pydantic's errors as sentences about the keys of a TOML file."""

from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from metrics.core.errors import InputError, suggestion


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _keys_beside(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """The valid keys of the table that holds `location`."""
    for step in location[:-1]:
        if step in model.model_fields:
            model = _model_in(model.model_fields[str(step)].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def explain(error: ValidationError, model: type[BaseModel] | None) -> list[str]:
    """One line for each problem. An unknown key gets the nearest valid one of `model`."""
    lines = []
    for problem in error.errors():
        location = problem["loc"]
        key = ".".join(str(step) for step in location if isinstance(step, str))
        if problem["type"] == "extra_forbidden":
            advice = suggestion(str(location[-1]), _keys_beside(model, location)) if model else "Remove it."
            lines.append(f"unknown key {key!r}. {advice}")
        elif problem["type"] == "missing":
            lines.append(f"{key}: a value is missing.")
        elif problem["type"] == "value_error":
            message = problem["msg"].removeprefix("Value error, ")
            lines.append(f"{key}: {message}" if key else message)
        else:
            wanted = problem["msg"].replace("Input should", "should").replace("tuple", "list")
            lines.append(f"{key}: {wanted}, not {problem['input']!r:.60}.")
    return list(dict.fromkeys(lines))


def refusal(subject: str, problems: list[str], advice: str = "") -> InputError:
    """One error for all the problems of a file, so that the user mends them in one go."""
    if len(problems) == 1:
        return InputError(f"{subject}: {problems[0]} {advice}".rstrip())
    lines = [f"{subject}: {len(problems)} problems", *(f"  - {problem}" for problem in problems), advice]
    return InputError("\n".join(lines).rstrip())
