"""Time `evalpipe query` as a whole on a filtered aggregate over 5 million synthetic points."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from benchmarks.timing import EVALPIPE
from pipeline.store.folder import ResultFolder
from pipeline.store.parts import Store
from pipeline.store.schema import TEXT
from pipeline.study.file import load_study
from pipeline.study.sources import load_sources
from pipeline.tables.points import PointTable
from pipeline.work.catalog import Catalog, Cells
from workflows.studies.bundled import study_path

TARGET_SECONDS = 2.0
SQL = (
    "SELECT xi, avg(psnr) AS psnr, count(*) AS points FROM points "
    "WHERE label = 'grid' AND csf = 'none' AND bpp BETWEEN 0.5 AND 1 GROUP BY xi ORDER BY psnr DESC"
)
XI, DELTA, CSF, RATES = np.linspace(-0.25, 1, 126).round(2), np.linspace(0, 1, 11).round(1), ["2017", "none"], 13


def points_schema(folder: ResultFolder) -> pa.Schema:
    """The columns that a run of the demo publishes."""
    study = load_study(study_path("demo"))
    catalog = Catalog(study, load_sources(study).images)
    cells = Cells.union(catalog.cells(label, label.settings(), [0]) for label in study.labels)
    return PointTable(catalog, cells, Store(folder)).schema


def synthetic_points(schema: pa.Schema, images: int) -> Iterator[pa.Table]:
    """The dead-zone study's grid, with noise in every measured column so that none compresses unusually well."""
    random = np.random.default_rng(0)
    csf, xi, delta, rung = np.indices((len(CSF), len(XI), len(DELTA), RATES)).reshape(4, -1)
    variants = [f"csf={c}, xi={x:g}, delta={d:g}" for c in CSF for x in XI for d in DELTA]
    count = len(rung)
    for image in range(images):
        bpp = np.geomspace(0.05, 3, RATES)[rung] * random.uniform(0.95, 1.05, count)
        psnr = 38 + 7 * np.log(bpp) - (XI[xi] - 0.3) ** 2 + random.normal(0, 0.01, count)
        names = {"study": "grid", "split": "train", "image": f"image{image:03}", "label": "grid", "codec": "ltw"}
        columns = {name: pa.repeat(value, count).cast(TEXT) for name, value in names.items()} | {
            "variant": pa.array(variants).take(np.arange(count) // RATES),
            "csf": pa.array(CSF).take(csf),
            "xi": XI[xi],
            "delta": DELTA[delta],
            "step": 10 / bpp,
            "size_bytes": (bpp * 768 * 512 / 8).astype(np.int64),
            "bpp": bpp,
            "psnr": psnr,
            "ms_ssim": 1 - 10 ** (1.8 - psnr / 10),
            "psnr_hvs_m": 1.2 * psnr - 4,
            "lossless": np.zeros(count, bool),
        }
        yield pa.table({name: columns.get(name, pa.nulls(count)) for name in schema.names}).cast(schema)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=139, help="each has 36,036 points")
    images = parser.parse_args().images
    with tempfile.TemporaryDirectory() as root:
        folder = ResultFolder(root)
        schema = points_schema(folder)
        with folder.writing():
            folder.write("points", "grid", schema, synthetic_points(schema, images), "benchmark")
        command = [EVALPIPE, "query", "--results", root, "--format", "csv"]

        def seconds(sql: str) -> tuple[float, str]:
            start = time.perf_counter()
            done = subprocess.run([*command, sql], check=True, capture_output=True, text=True)
            return time.perf_counter() - start, done.stdout

        stored = int(seconds("SELECT count(*) FROM points")[1].split()[1])
        print(f"{stored:,} points in {folder.path('points', 'grid').stat().st_size / 1e6:.0f} MB")
        start_up, whole = (float(np.median([seconds(sql)[0] for _ in range(5)])) for sql in ("SELECT 1", SQL))
    print(f"{SQL}\nwhole command: {whole:.2f} s (target: under {TARGET_SECONDS:g} s); SELECT 1: {start_up:.2f} s")


if __name__ == "__main__":
    main()
