"""Writing a study's report."""

from pathlib import Path

from pipeline.results import Results


def write_report(results: Results) -> Path:
    return results.folder.root / "reports" / results.study.name / "index.html"
