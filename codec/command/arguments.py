"""Argument lists with {placeholders}."""

import re
from collections.abc import Mapping, Sequence

from metrics.core.errors import InputError

_TOKEN = re.compile(r"\{\{|\}\}|\{([\w-]+)\}|[{}]")


def placeholders(arguments: Sequence[str]) -> set[str]:
    """The names in braces."""
    names = set()
    for argument in arguments:
        for token in _TOKEN.finditer(argument):
            if len(token[0]) == 1:
                raise InputError(
                    f"{argument!r} has a brace that is no part of a {{name}}. Write {{{{ or }}}} for a brace itself."
                )
            if token[1]:
                names.add(token[1])
    return names


def fill(arguments: Sequence[str], values: Mapping[str, object]) -> list[str]:
    """The arguments with each value in its place. A value is never read for placeholders, nor split into words."""

    def replace(token: re.Match[str]) -> str:
        if token[1] is None:
            return token[0][0]
        value = values[token[1]]
        return str(value).lower() if isinstance(value, bool) else str(value)

    return [_TOKEN.sub(replace, argument) for argument in arguments]
