"""Analyses that set a study's results beside a paper's.

A study names one with `analysis` in its `[report]` table. Each is a folder here, with its `study.toml` and its
`published` tables. It offers `check(study)`, which lists what the study lacks for it, and `sections(results)`. One that
fits something on the training images has `held_out_settings(study, curves_of, points_of)` too: more curves, by label,
to run on the test images.
"""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

ANALYSES = ("deadzone", "peltw", "adaptive", "qpa", "lifting")


def published(table: str) -> pd.DataFrame:
    """A table of a paper, such as `deadzone_table3`."""
    paper, _, name = table.partition("_")
    return pd.read_csv(Path(__file__).parent / paper / "published" / f"{name}.csv")


def by_paper_name(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The rows of a paper's images, under its names: `other/Lena512` is `lena`. The first file of a name counts."""
    plain = frame["image"].str.lower().str.replace(r"^.*/|512$", "", regex=True)
    wanted = plain.isin(list(names)) & (frame["image"] == frame["image"].groupby(plain.to_numpy()).transform("first"))
    return frame.assign(image=plain)[wanted.to_numpy()]
