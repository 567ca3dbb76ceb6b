"""Several options that reach a command as one argument."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

Command = Callable[..., None]


def grouped(command: Command, name: str, options: Iterable[inspect.Parameter], build: Callable[..., object]) -> Command:
    """`command` with `options` in the place of its argument `name`, which `build` makes from them.

    `build` is given the command's other arguments as a dict, and then the options by name.
    """
    own = {option.name: option for option in options}

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        values = {key: arguments.pop(key, option.default) for key, option in own.items()}
        command(**arguments, **{name: build(arguments, **values)})

    parameters = [
        one.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(command, eval_str=True).parameters.values()
        for one in (own.values() if parameter.name == name else [parameter])
    ]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options
