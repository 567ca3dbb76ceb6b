"""The look of every figure, and figures as files."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing import get_context, parent_process
from typing import Any, Literal

import matplotlib.style
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.text import Text

from workflows.render.console import printable

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933")
"""Six of Okabe and Ito's colours and two of Paul Tol's, all chosen for colour-blind readers."""
INK = "#1c2430"

_STYLE: dict[str, Any] = {
    # It comes with matplotlib, matches a paper's Times, and is three times quicker to embed than the default.
    "font.family": "serif",
    "font.serif": ["STIXGeneral", "Times New Roman", "Times"],
    "font.size": 10.5,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#5b6675",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e7ec",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "evalpipe",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


@contextmanager
def figure_style() -> Iterator[None]:
    """Build figures inside this. It also sets aside the user's own matplotlibrc."""
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        # Names may be in any script and of any length.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not|constrained_layout")
        yield


def _keep_text_literal(figure: Figure) -> None:
    """A `$` in a user's name starts no formula. Only the powers of ten on a logarithmic axis are one."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_majorticklabels()  # This fills in their text.
    for text in figure.findobj(Text):
        if not text.get_text().startswith(r"$\mathdefault{"):
            text.set_parse_math(False)
            text.set_text(printable(text.get_text()))


def figure_bytes(figure: Figure, kind: Literal["svg", "pdf", "png"]) -> bytes:
    """The same figure gives the same bytes."""
    file = io.BytesIO()
    with figure_style():
        _keep_text_literal(figure)
        figure.savefig(file, format=kind, metadata=_UNDATED[kind])
        # Layout is most of the cost, and the next format can use this one's.
        figure.set_layout_engine(None)
    return file.getvalue()


_drawing: list[Figure] = []
# These only wait, and so hold no lock that a copy of the process could need.
_IDLE_THREADS = ("result-folder-claim", "Dask-Offload")


def _end_with_parent() -> None:
    def wait() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()


def _svg_and_pdf(number: int) -> tuple[bytes, bytes]:
    return figure_bytes(_drawing[number], "svg"), figure_bytes(_drawing[number], "pdf")


def vector_files(figures: list[Figure]) -> list[tuple[bytes, bytes]]:
    """The SVG and the PDF of each. Copies of this process draw them side by side, unless it has busy threads."""
    _drawing[:] = figures
    try:
        count = min(len(figures) // 2, len(os.sched_getaffinity(0)), 8) if sys.platform == "linux" else 0
        if count > 1 and sum(not one.name.startswith(_IDLE_THREADS) for one in threading.enumerate()) == 1:
            import_module("matplotlib.backends.backend_pdf")
            with (
                suppress(OSError, BrokenProcessPool),
                warnings.catch_warnings(action="ignore", category=DeprecationWarning),  # Of Arrow's idle threads.
                ProcessPoolExecutor(count, get_context("fork"), _end_with_parent) as pool,
            ):
                return list(pool.map(_svg_and_pdf, range(len(figures))))
        return list(map(_svg_and_pdf, range(len(figures))))
    finally:
        _drawing.clear()
