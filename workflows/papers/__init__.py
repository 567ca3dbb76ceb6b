"""Analyses that set a study's results beside a paper's.

A study names one with `analysis` in its `[report]` table. Each is a module here with `check(study)`, which lists what
the study lacks for it, and `sections(results)`.
"""

from pathlib import Path

import pandas as pd

ANALYSES = ("deadzone", "peltw", "adaptive", "qpa", "lifting")


def published(table: str) -> pd.DataFrame:
    """A table of a paper, such as `deadzone_table3`."""
    return pd.read_csv(Path(__file__).parent / "published" / f"{table}.csv")
