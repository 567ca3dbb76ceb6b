"""A folder that schema version 3 wrote: targets, a hull over scales, an estimated rate and a published curve."""

import shutil
from pathlib import Path

import pandas as pd

from evalpipe import query


def test_it_opens_whole_and_its_work_is_reused(evalpipe, inline, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("results-v3"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before, means = query("FROM points", "results"), query("FROM bd_of_means", "results")
    assert (before["rate_is_estimated"].sum(), before["search_target"].count(), set(means["anchor"])) == (
        8,
        6,
        {"paper"},
    )
    assert evalpipe("report").status == 0
    assert evalpipe("run", "study.toml").status == 0
    after = query("FROM points", "results")
    # Two of the versions name a release of NumPy or of Pillow. Only a change there may have a point computed again.
    kept = after["codec_version"].isin(before["codec_version"])
    assert kept[after["label"] == "aimed"].all() and (inline == []) == kept.all()
    columns = [name for name in before if name != "schema_version"]
    pd.testing.assert_frame_equal(after.loc[kept, columns], before.loc[kept, columns])
