"""The `evalpipe` command."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Annotated

import typer

from cluster.errors import ClusterError, SiteError
from metrics.core.errors import InputError
from pipeline.store.errors import StorageError
from workflows.render.console import BAD_INPUT, UNFINISHED, command_line, fail

# Each command's folder in `workflows.commands`, where a module of its name has a function `command`.
COMMANDS = {
    **dict.fromkeys(("run", "report", "view", "query", "export", "prune", "init", "data"), "studies"),
    **dict.fromkeys(("nightly", "schedule", "verdict", "bisect"), "nights"),
    **dict.fromkeys(("score", "correlate", "bd", "encode", "decode", "qpmap"), "files"),
    **dict.fromkeys(("doctor", "gpu-check"), "machine"),
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"evalpipe {metadata.version('evalpipe')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Evaluate image codecs over image sets and parameter grids, from study file to BD-rate report.

    Exit status: 0 done, 1 a regression, 2 bad input or usage, 3 unfinished.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name, folder in COMMANDS.items():
        app.command(name)(import_module(f"workflows.commands.{folder}.{name.replace('-', '_')}").command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name in another script must not end a run in an ASCII locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    command_line[:] = sys.argv[1:] if arguments is None else arguments
    try:
        build_app()(args=list(command_line), prog_name="evalpipe")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 0
    except (InputError, SiteError) as error:
        return fail(str(error), BAD_INPUT)
    except (ClusterError, StorageError) as error:
        return fail(str(error), UNFINISHED)
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes | os.PathLike) else ""
        return fail(f"{where}{error.strerror or error}", BAD_INPUT)
    return 0


# The schedules that 0.1.0 wrote start this module.
if __name__ == "__main__":
    sys.exit(main())
