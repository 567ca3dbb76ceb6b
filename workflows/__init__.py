"""What a user runs: the command line, bundled studies, tuning, reports and the nightly regression."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from workflows.queries.engine import query
    from workflows.report.build import write_report
    from workflows.run.runner import RunOptions, run_study
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "queries.engine": ["query"],
            "report.build": ["write_report"],
            "run.runner": ["RunOptions", "run_study"],
        },
    )

__all__ = ["RunOptions", "query", "run_study", "write_report"]
