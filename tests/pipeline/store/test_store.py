import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from pipeline.store.codings import Codings, Wanted
from pipeline.store.errors import FolderBusyError
from pipeline.store.folder import ResultFolder
from pipeline.store.lock import STALE_SECONDS, writer_lock
from pipeline.store.parts import Store

SCORE = "score:psnr:1"


def cell(work, values, score=SCORE, **more):
    count = len(values)
    keys = {"picture": [1] * count, "work": [work] * count, "rung": list(range(count))}
    return pa.table(keys | {score: values} | {name: [value] * count for name, value in more.items()})


def contents(folder, scores=(SCORE,), study="", label=None):
    store, works = Store(folder, study), np.arange(1000)
    wanted = Wanted(np.ones_like(works), works, np.full_like(works, store.floor(label)), {})
    codings = Codings(store, wanted, scores, "points")
    cells, rungs = codings.points(np.flatnonzero(codings.complete))
    columns = codings.columns(cells, rungs, scores).values()
    return list(zip(cells.tolist(), *(column.to_pylist() for column in columns), strict=True))


@pytest.fixture
def folder(tmp_path):
    return ResultFolder(tmp_path)


def test_a_later_ladder_replaces_an_earlier_one_whole(folder):
    Store(folder).append([cell(7, [1.0, 2.0, 3.0]), cell(8, [9.0])])
    Store(folder).append([cell(7, [4.0, 5.0])])
    Store(folder).append([cell(7, [6.0], score="score:psnr:2")])
    assert contents(folder) == [(7, 4), (7, 5), (8, 9)]


def test_many_small_parts_become_few(folder):
    store = Store(folder)
    for work in range(150):
        store.append([cell(work, [work + 0.5])])
        assert len(folder.files("store")) < 64
    store.compact()
    assert len(folder.files("store")) == 1
    assert contents(folder) == [(work, work + 0.5) for work in range(150)]


@pytest.mark.parametrize("removed", [0, 4])
def test_a_crash_while_compacting_loses_and_doubles_nothing(folder, monkeypatch, removed):
    store = Store(folder)
    for work in range(10):
        store.append([cell(work, [1.0, 2.0])])
    before, unlink, left = contents(folder), Path.unlink, iter(range(removed))

    def crash(path, missing_ok=False):
        if path.suffix == ".parquet" and next(left, None) is None:
            raise KeyboardInterrupt
        unlink(path, missing_ok)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "unlink", crash)
        store.compact()
    assert len(folder.files("store")) == 11 - removed
    assert contents(folder) == before
    Store(folder).compact(at_least=2)
    assert (contents(folder), len(folder.files("store"))) == (before, 1)


def test_compacting_does_not_hide_damage(folder):
    store = Store(folder)
    for work in range(10):
        store.append([cell(work, [1.0])])
    part = folder.files("store")[0]
    part.write_bytes(part.read_bytes()[:-1])
    store.compact()
    assert len(Store(folder).set_aside_damaged()) == 1
    assert len(contents(folder)) == 9


def test_of_writers_that_start_together_no_two_overlap(tmp_path):
    script = (
        "import sys, time\nfrom pathlib import Path\n"
        "from pipeline.store.lock import writer_lock, FolderBusyError\nfolder = Path(sys.argv[1])\n"
        "print(flush=True); input()\n"
        "for _ in range(8):\n"
        "    try:\n"
        "        with writer_lock(folder):\n"
        "            (folder / 'inside').mkdir(); time.sleep(0.01); (folder / 'inside').rmdir(); print('in')\n"
        "    except FolderBusyError:\n"
        "        pass\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    writers = [subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) for _ in range(4)]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        print(file=writer.stdin, flush=True)
    assert sum(writer.communicate()[0].count("in") for writer in writers) >= 8
    assert [writer.returncode for writer in writers] == [0] * 4


def test_a_claim_from_another_host_holds_until_it_goes_stale(tmp_path):
    claim = tmp_path / ".lock" / "other.json"
    claim.parent.mkdir()
    claim.write_text(json.dumps({"machine": "node7 pid:[1]", "pid": os.getpid(), "started": 0}))
    with pytest.raises(FolderBusyError, match="on node7"), writer_lock(tmp_path):
        pass
    os.utime(claim, (0, time.time() - STALE_SECONDS - 5))
    with writer_lock(tmp_path):
        assert not claim.exists()


def test_work_stored_after_a_floor_counts_even_if_the_parts_below_it_are_gone(folder):
    Store(folder).append([cell(7, [1.0])])
    Store(folder, "mine").give_up_earlier_work()
    assert (contents(folder, study="mine"), contents(folder, study="another")) == ([], [(7, 1)])
    folder.files("store")[0].unlink()
    Store(folder, "another").append([cell(7, [2.0])])
    assert contents(folder, study="mine") == [(7, 2)]


def test_a_label_has_a_floor_of_its_own(folder):
    Store(folder).append([cell(7, [1.0])])
    Store(folder, "mine").give_up_earlier_work("a")
    assert (contents(folder, study="mine", label="a"), contents(folder, study="mine", label="b")) == ([], [(7, 1)])


def test_scores_add_up_within_a_coding_and_never_across_two(folder):
    other, store = "score:ssim:1", Store(folder)
    first = store.append([cell(7, [1.0, 2.0]), cell(8, [3.0])])
    store.append([cell(7, [0.1, 0.2], other, coding=first), cell(8, [0.3], other)])
    assert contents(folder, [SCORE, other]) == [(7, 1, 0.1), (7, 2, 0.2)]
    store.append([cell(7, [5.0])])
    store.compact(at_least=2)
    assert contents(folder) == [(7, 5), (8, 3)]
    assert contents(folder, [SCORE, other]) == [(7, 1, 0.1), (7, 2, 0.2)]
