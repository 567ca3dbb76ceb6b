"""`evalpipe run deadzone` on one image, with one worker and with two, against the bare sweep in one process.

Targets: two workers at least 1.8 times one; scheduling, storing and compiling under 10 % of a long run; a 2048x2560
image under 1 GB a worker. A run's fixed cost (start, compiling, tables, report) is measured apart with a tiny grid, and
is set against the length of the full training study.
"""

import multiprocessing
import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.timing import EVALPIPE, benchmark_picture
from codec.registry import get_codec
from metrics.picture import Picture
from metrics.registry import get_metric
from pipeline.images import write_image

METRICS = ["psnr", "ms_ssim_vqmt", "psnr_hvs_m"]
DELTAS = [tenths / 10 for tenths in range(11)]
XIS = [hundredths / 100 for hundredths in range(-25, 101)]
TRAINING_IMAGES = 23


def bare_seconds(picture: Picture) -> float:
    codec, metrics = get_codec("ltw"), [get_metric(name) for name in METRICS]
    grid = [codec.check({"xi": xi, "delta": delta}) for xi in XIS for delta in DELTAS]
    list(codec.sweep(picture, grid[:2], metrics))
    start = time.perf_counter()
    for _ in codec.sweep(picture, grid, metrics):
        pass
    return time.perf_counter() - start


def tiled(picture: Picture, width: int, height: int) -> Picture:
    return Picture(np.pad(picture.samples, ((0, height), (0, width)), "symmetric")[:height, :width], 255)


def command(pictures: list[Picture], xis: list[float], workers: int, *, cold: bool = False) -> tuple[float, float]:
    """Seconds of wall time, and the largest resident size of any of its processes in GB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index, picture in enumerate(pictures):
            write_image(folder / f"{index}.png", picture)
        study = f'images = "*.png"\nmetrics = {METRICS}\n[codecs.grid]\ncodec = "ltw"\nxi = {xis}\ndelta = {DELTAS}\n'
        (folder / "evalpipe.toml").write_text(study)
        environment = os.environ | ({"EVALPIPE_KERNEL_CACHE": str(folder / "kernels")} if cold else {})
        arguments = [EVALPIPE, "run", "--workers", str(workers)]
        start, peak = time.perf_counter(), 0
        quiet = subprocess.DEVNULL
        with subprocess.Popen(arguments, cwd=folder, env=environment, stdout=quiet, stderr=quiet) as process:
            while process.returncode is None:
                with suppress(psutil.Error):
                    peak = max([peak, *(one.memory_info().rss for one in psutil.Process(process.pid).children(True))])
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
        if process.returncode:
            raise SystemExit(f"evalpipe run ended with status {process.returncode}")
        return time.perf_counter() - start, peak / 1e9


def main() -> None:
    picture = benchmark_picture(__doc__)
    bare = bare_seconds(picture)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        side_by_side = max(pool.map(bare_seconds, [picture] * 2))
    cold = command([picture], XIS[:1], 2, cold=True)[0]
    fixed = {workers: command([picture], XIS[:1], workers)[0] for workers in (1, 2)}
    working = {workers: command([picture], XIS, workers)[0] - fixed[workers] for workers in (1, 2)}
    # The training study is this grid in two modes on each image.
    whole = {workers: working[workers] * 2 * TRAINING_IMAGES + cold for workers in (1, 2)}
    print(
        f"bare sweep                  {bare:6.1f} s; two side by side do {2 * bare / side_by_side:.2f} times the work"
    )
    print(f"fixed cost of a run         {fixed[2]:6.1f} s; {cold:.1f} s with an empty kernel cache")
    print(f"one worker, less fixed cost {working[1]:6.1f} s")
    print(f"two workers, likewise       {working[2]:6.1f} s: {working[1] / working[2]:.2f} times one (target 1.8)")
    overhead = 1 - side_by_side * TRAINING_IMAGES / whole[2]
    print(
        f"scaled to the training study on two workers: {whole[2] / 60:.1f} min, {overhead:.1%} overhead (target 10 %)"
    )
    large = [tiled(picture, 2048, 2560)]
    print(f"a worker on 2048x2560       {command(large, XIS[50:52], 2)[1]:6.2f} GB (target 1)")


if __name__ == "__main__":
    main()
