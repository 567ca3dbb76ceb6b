"""The files of a report, and putting them in place."""

import json
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from pipeline.store.errors import StorageError
from workflows.render.content import Plot, Section, Table
from workflows.render.latex import latex_table
from workflows.render.markdown import markdown_table
from workflows.render.spreadsheet import inert
from workflows.render.style import vector_files

PAGE = "index.html"
_LIST = ".evalpipe-files.json"
_DRAFT = ".evalpipe-draft-"
_ABANDONED_AFTER_SECONDS = 3600


def _csv(frame: pd.DataFrame) -> str:
    safe = frame.copy()
    for index, (_, column) in enumerate(frame.items()):
        if not pd.api.types.is_numeric_dtype(column):
            safe.isetitem(index, column.astype(object).map(inert))
    return str(safe.rename(columns=inert).to_csv(index=False, lineterminator="\n"))


def encoded(text: str) -> bytes:
    """File names need not be valid UTF-8."""
    return text.encode(errors="backslashreplace")


def exports(sections: Sequence[Section]) -> dict[str, bytes]:
    """Every table and plot as files, by name."""
    files: dict[str, bytes] = {}
    for part in (part for section in sections for part in section.parts):
        if isinstance(part, Table):
            texts = {"csv": _csv(part.frame), "md": markdown_table(part), "tex": latex_table(part)}
            files |= {f"{part.name}.{kind}": encoded(text) for kind, text in texts.items()}
    plots = [part for section in sections for part in section.parts if isinstance(part, Plot)]
    for plot, drawn in zip(plots, vector_files([plot.figure for plot in plots]), strict=True):
        files[f"{plot.name}.svg"], files[f"{plot.name}.pdf"] = drawn
    return files


def _listed(folder: Path) -> set[str]:
    """The files that earlier reports wrote here."""
    try:
        return set(json.loads((folder / _LIST).read_bytes())["files"]) & {path.name for path in folder.iterdir()}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return set()


def _list_bytes(names: Iterable[str]) -> bytes:
    return json.dumps({"version": 1, "files": sorted(names)}, indent=0).encode()


def _write(path: Path, content: bytes) -> Path:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return path


def _replace(folder: Path, draft: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        _write(draft / name, content)
    earlier = _listed(folder)
    for name in files.keys() - earlier:
        if (taken := folder / name).exists() and (taken.is_dir() or taken.read_bytes() != files[name]):
            taken.rename(taken.with_stem(f"{taken.stem}.kept-{secrets.token_hex(3)}"))
    # Listed before they arrive, so that a kill leaves no file that the next report would take for the user's.
    _write(draft / _LIST, _list_bytes(earlier | files.keys())).replace(folder / _LIST)
    for name in sorted(files, key=lambda name: name == PAGE):
        (draft / name).replace(folder / name)
    for name in earlier - files.keys():
        (folder / name).unlink(missing_ok=True)
    _write(draft / _LIST, _list_bytes(files)).replace(folder / _LIST)


def replace_report(folder: Path, files: Mapping[str, bytes]) -> None:
    """Nothing moves until all is written. The last report's files go, and everything else in the folder stays.

    It takes no lock, so that a report can be made in mid-run.
    """
    draft = folder / f"{_DRAFT}{secrets.token_hex(4)}"
    try:
        draft.mkdir(parents=True)
        for other in folder.glob(f"{_DRAFT}*"):
            with suppress(OSError):
                if time.time() - other.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    shutil.rmtree(other)
        _replace(folder, draft, files)
    except OSError as error:
        raise StorageError(
            f"{folder}: cannot write the report: {error.strerror or error}. The results are whole. "
            "Make the folder writable or free some space, and run `evalpipe report`."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
