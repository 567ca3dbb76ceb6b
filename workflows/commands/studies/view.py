"""`evalpipe view`."""

import getpass
import os
import socket
import sys
import tempfile
import webbrowser
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Annotated

import typer

from metrics.core.errors import InputError
from workflows.commands.options import study as shared
from workflows.commands.options.stored import StoredStudyArgument, stored_results
from workflows.render.console import note, printable


def _open_browser(address: str, folder: Path) -> None:
    """By way of a private file, since anyone can read a browser's command line."""
    page = folder / "open.html"
    page.write_text(f'<meta http-equiv="refresh" content="0; url={escape(address)}">')
    webbrowser.open(page.as_uri())


def command(
    study: StoredStudyArgument = None,
    results: shared.ResultsOption = shared.DEFAULT_RESULTS,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="By default a free one.", show_default=False)] = 0,
    browser: Annotated[bool, typer.Option(help="Open it in a browser, where there is a screen.")] = True,
) -> None:
    """Serve a study's report with the pictures behind it, to you alone, until Ctrl-C."""
    from workflows.report.findings import find
    from workflows.report.viewer.server import HOST, Viewer

    found = find(stored_results(study, results))
    try:
        viewer = Viewer(found, port)
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {error.strerror}. Choose another, or leave --port out."
        ) from None
    with viewer, tempfile.TemporaryDirectory(prefix="evalpipe-") as folder, suppress(KeyboardInterrupt):
        tunnel = f"{viewer.server_port}:{HOST}:{viewer.server_port} {getpass.getuser()}@{socket.gethostname()}"
        print(viewer.address)
        print(printable(f"From another machine, run this there first: ssh -L {tunnel}"), flush=True)
        note("Whoever has the address can see the pictures. Ctrl-C stops it.")
        has_screen = sys.platform == "darwin" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
        if browser and has_screen and "SSH_CONNECTION" not in os.environ:
            _open_browser(viewer.address, Path(folder))
        viewer.serve_forever()
