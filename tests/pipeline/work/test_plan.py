from collections import Counter

import numpy as np
import pytest

from metrics import InputError
from pipeline import load_study
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.store.streams import Streams
from pipeline.study.sources import SourceImage
from pipeline.work.batches import Costs
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.plan import make_plan

STUDY = """
[codecs.grid]
codec = "ltw"
xi = { from = 0, to = 0.99, by = 0.01 }
delta = { from = 0, to = 1, by = 0.1 }
[codecs.jpeg]
codec = "jpeg"
"""


@pytest.fixture
def batches(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    study = load_study(tmp_path / "study.toml")
    common = {"split": "train", "path": tmp_path, "channels": 1, "peak": 255}
    images = [
        SourceImage(name=str(n), width=n, height=n, digest=str(n), luma_digest=str(n), **common) for n in (512, 1024)
    ]
    catalog = Catalog(study, images)
    cells = Cells.union(catalog.cells(label, label.settings(), [0, 1]) for label in study.labels)
    plan = make_plan(catalog, cells, Store(ResultFolder(tmp_path)), Streams(ResultFolder(tmp_path)))
    costs = Costs(plan, np.arange(len(plan.pending)))
    return catalog, cells, [plan.pending[batch.places] for batch in costs.batches(workers=1)]


def test_every_cell_is_in_one_task_with_all_that_shares_its_work(batches):
    catalog, cells, tasks = batches
    assert sum(map(len, tasks)) == len(Cells.union(tasks)) == len(cells)
    for task in tasks:
        works = [catalog.works[index] for index in task.work]
        assert len(set(task.image)) == len({work.label.codec for work in works}) == 1
        if works[0].label.codec == "ltw":
            assert set(Counter(work.params["xi"] for work in works).values()) == {11}


def test_tasks_are_sized_by_pixels(batches):
    counts = Counter(int(task.image[0]) for task in batches[2])
    assert 2.5 < counts[1] / counts[0] < 4.5


def test_too_many_points_are_refused_before_they_are_listed(batches):
    catalog = batches[0]
    with pytest.raises(InputError, match="on each of 4,000 images pass the limit"):
        Catalog(catalog.study, catalog.images * 2000)
