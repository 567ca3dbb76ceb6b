"""`evalpipe query`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from metrics.core.errors import InputError
from pipeline.aside import output_file
from workflows.commands.options import study as shared
from workflows.queries.recipes import RECIPES, parameter_names
from workflows.render.console import warn

_MOST_TABLE_ROWS = 200


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    parquet = "parquet"


def _print_recipes() -> None:
    for name, recipe in RECIPES.items():
        usage = [
            f"[{key}={recipe.defaults[key] or '...'}]" if key in recipe.defaults else f"{key}=..."
            for key in parameter_names(recipe)
        ]
        print(f"{name} {' '.join(usage)}\n    {recipe.purpose}")
    print("\nGive each parameter as --param NAME=VALUE.")


def _parameters(pairs: list[str]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--param {wrong[0]}: write NAME=VALUE.")
    return dict(pair.split("=", 1) for pair in pairs)


def _format(output: Path | None) -> Format:
    if output is None:
        return Format.table
    if (kind := output.suffix.lower()[1:]) not in ("csv", "json", "parquet"):
        raise InputError(f"{output}: name it .csv, .json or .parquet, or give --format.")
    return Format(kind)


def _refuse_tables(output: Path, folders: list[Path]) -> None:
    """A stray file among a table's own would become part of it."""
    from workflows.queries.views import VIEWS

    place = output.resolve()
    for root in map(Path.resolve, folders):
        if place == root / "evalpipe.json" or any(place.is_relative_to(root / n) for n in (*VIEWS, "store", "crops")):
            raise InputError(f"{output}: that is among the result folder's own files. Write it somewhere else.")


@contextmanager
def _destination(output: Path | None) -> Iterator[BinaryIO]:
    """A file appears only once it is whole."""
    if output is None:
        try:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        except BrokenPipeError:  # As in `| head`. Python would try again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    if output.exists() and not output.is_file():  # A pipe or a device must not be replaced.
        with output.open("wb") as file:
            yield file
        return
    with output_file(output) as file:
        yield file


def command(
    sql: Annotated[
        str | None,
        typer.Argument(
            metavar="SQL", help=f"A SELECT in DuckDB's SQL, or one of: {', '.join(RECIPES)}.", show_default=False
        ),
    ] = None,
    results: shared.ResultsOption = shared.DEFAULT_RESULTS,
    kind: Annotated[
        Format | None,
        typer.Option("--format", help="By default a table, or what the name of --output says.", show_default=False),
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    param: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="The value of $NAME in the query. Repeatable.")
    ] = None,
    other: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A second result folder, as other.points and so on.")
    ] = None,
    schema: Annotated[bool, typer.Option("--schema", help="List the views and their columns.")] = False,
    list_recipes: Annotated[bool, typer.Option("--list", help="List the ready-made queries.")] = False,
) -> None:
    """Ask a result folder a question in SQL. Nothing in it is changed, and a run may be going on.

    The views are points, bd, bd_of_means, optima, estimates, gains, runs, failures and images, and after a nightly
    run also nightly and nightly_points.
    """
    if (sql is not None) + schema + list_recipes != 1:
        raise InputError('give one of SQL, --schema and --list. For example: evalpipe query "FROM points LIMIT 5".')
    if list_recipes:
        _print_recipes()
        return
    from pipeline.text.phrases import first_few
    from workflows.queries.engine import SCHEMA_SQL, answer
    from workflows.queries.output import write_rows
    from workflows.queries.views import estimated_labels

    kind = kind or _format(output)
    if output:
        _refuse_tables(output, [results, *filter(None, [other])])
    elif kind == Format.parquet and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal. Add --output FILE.")
    with (
        answer(SCHEMA_SQL if sql is None else sql, results, _parameters(param or []), other) as rows,
        _destination(output) as file,
    ):
        write_rows(rows, kind, file, None if schema else _MOST_TABLE_ROWS)
    if sql is not None and (labels := estimated_labels(results)):
        warn(f"the rates of {first_few(labels)} are estimated, not measured on streams: see points.rate_is_estimated.")
