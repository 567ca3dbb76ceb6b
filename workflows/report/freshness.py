"""Whether a study's report still shows its results, so that a run which computed nothing need not draw it again."""

import hashlib
from contextlib import suppress
from pathlib import Path

from pipeline.tables.results import Results

_STAMP = ".shows"
_OF_THE_RUN_ALONE = {"run_id", "started", "finished", "command", "hosts", "backends", "computed_points", "warnings"}


def page_of(results: Results) -> Path:
    return results.folder.root / "reports" / results.study.name / "index.html"


def _digest(results: Results) -> str:
    """The files are in it too, since they may have been removed, or written again with other options."""
    files = sorted(
        (path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in page_of(results).parent.glob("[!.]*.*")
    )
    crops = results.table("crops")
    facts = {name: value for name, value in vars(results.run).items() if name not in _OF_THE_RUN_ALONE}
    shown = sorted(results.points(["run_id"])["run_id"].unique()), [] if crops is None else crops["key"].tolist()
    return hashlib.sha256(repr((files, facts, shown)).encode(errors="replace")).hexdigest()


def is_fresh(results: Results) -> bool:
    with suppress(OSError):
        is_idle = not (results.run.computed_points or results.run.failures)
        return is_idle and page_of(results).with_name(_STAMP).read_text() == _digest(results)
    return False


def mark_fresh(results: Results) -> None:
    with suppress(OSError):
        page_of(results).with_name(_STAMP).write_text(_digest(results))
