"""Planning, and turning stored points into tables and a report, at the size of the full dead-zone study on 139 images.

The store is filled with synthetic curves, so nothing is encoded. Targets: planning in seconds; tables in under
2 minutes and 4 GB. `--images 14` gives a tenth of the job, to see that time and memory grow no faster than it.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.store.schema import TRAIN
from pipeline.study.file import load_study
from pipeline.study.model import ReportSettings, Study
from pipeline.study.sources import load_sources
from pipeline.work.catalog import Catalog, Cells
from pipeline.work.rows import stored_rows
from pipeline.work.task import Measured
from workflows.report.build import write_report
from workflows.run.preview import preview
from workflows.run.runner import RunOptions, run_study
from workflows.run.stages import planned_cells
from workflows.studies.bundled import bundled_studies

RATES = np.geomspace(0.04, 3.2, 15)


def study_of(folder: Path) -> Study:
    changes = {
        "images": [str(folder / "images")],
        "test_images": [],
        "report": ReportSettings(analysis="deadzone", crops=0),
    }
    study = load_study(bundled_studies()["deadzone"])
    return study.model_copy(update={**changes, "labels": [label for label in study.labels if label.name != "auto"]})


def fill(folder: Path, count: int) -> None:
    random = np.random.default_rng(0)
    (folder / "images").mkdir()
    for index in range(count):
        Image.fromarray(random.integers(0, 4, (512, 768), np.uint8)).save(folder / "images" / f"{index}.pgm")
    study = study_of(folder)
    catalog, results = Catalog(study, load_sources(study).images), ResultFolder(folder / "results")
    works = np.unique(planned_cells(catalog, TRAIN, search=False).work)
    xi, delta = (np.array([catalog.works[work].params[key] for work in works]) for key in ("xi", "delta"))
    first = np.unique([catalog.works[work].key for work in works], return_index=True)[1]
    with results.writing():
        store = Store(results)
        for image in range(count):
            loss = (xi[first] - random.uniform(0.1, 0.5)) ** 2 + (delta[first] - 0.4) ** 2
            rate = (RATES * random.uniform(0.98, 1.02, (len(first), len(RATES)))).ravel()
            psnr = 33 + 4 * np.log(rate) - 3 * np.repeat(loss, len(RATES)) + random.normal(0, 0.003, rate.shape)
            points = Measured(
                index=np.repeat(np.arange(len(first)), len(RATES)),
                columns={
                    "size_bytes": (rate * 512 * 768 / 8).astype(np.int64),
                    "lossless": np.zeros(rate.shape, bool),
                    "chosen:step": np.round(10 / rate, 3),
                },
                scores={"psnr": psnr, "ms_ssim_vqmt": 1 - 10 ** (-psnr / 18), "psnr_hvs_m": 1.2 * psnr},
            )
            cells = Cells(np.full(len(first), image), works[first])
            store.append([stored_rows(catalog, cells, points, {}, "synthetic", "cpu")])
        store.compact()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=139)
    count = parser.parse_args().images
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, so that the peak memory below is that of the tables.
        filler = multiprocessing.get_context("spawn").Process(target=fill, args=(folder, count))
        filler.start()
        filler.join()

        start = time.perf_counter()
        study = study_of(folder)
        preview(load_sources(study), ResultFolder(folder / "empty"), RunOptions())
        planned = time.perf_counter()
        results = run_study(study, folder / "results")
        tabled = time.perf_counter()
        page = write_report(results)
        reported = time.perf_counter()
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        print(f"{results.run.points:,} points on {count} images, {results.run.computed_points} of them computed")
        print(f"planning from nothing   {planned - start:6.1f} s")
        print(f"stored points to tables {tabled - planned:6.1f} s")
        print(f"report                  {reported - tabled:6.1f} s, {page.stat().st_size / 1e6:.1f} MB")
        print(f"peak memory             {peak_gb:6.2f} GB")


if __name__ == "__main__":
    main()
