"""`evalpipe run` over the dead-zone grid on six images, with one worker and with two.

Targets: two workers at least 1.8 times one; scheduling, storing and compiling under 10 % of a long run; a 2048x2560
image under 1 GB a worker. A run's fixed cost (start, compiling, tables, report) is measured apart with a tiny grid, and
is set against the length of the full training study. The sweeps time themselves, so the time between them is measured
within one run.
"""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.timing import EVALPIPE, benchmark_picture
from metrics.core.picture import Picture
from pipeline.images.files import write_image

METRICS = ["psnr", "ms_ssim_vqmt", "psnr_hvs_m"]
DELTAS = [tenths / 10 for tenths in range(11)]
XIS = [hundredths / 100 for hundredths in range(-25, 101)]
TRAINING_GRIDS = 2 * 23
"""The training study is this grid in two modes on each image."""
GRIDS = 6
"""Enough that the wait for the last task, which comes once in a study, hardly counts."""


class Cost(NamedTuple):
    seconds: float
    idle_seconds: float
    """Of those, what the average worker spent outside sweeps."""
    gb: float
    """The largest resident size of any process that the command started."""


def tiled(picture: Picture, width: int, height: int) -> Picture:
    return Picture(np.pad(picture.samples, ((0, height), (0, width)), "symmetric")[:height, :width], 255)


def shifted(picture: Picture, count: int) -> list[Picture]:
    """Pictures that differ, so that each is computed."""
    return [Picture(np.roll(picture.samples, 5 * index, axis=1), 255) for index in range(count)]


def command(pictures: list[Picture], xis: list[float], workers: int, *, cold: bool = False) -> Cost:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index, picture in enumerate(pictures):
            write_image(folder / f"{index}.png", picture)
        shutil.copy(Path(__file__).with_name("timed_ltw.py"), folder)
        grid = f'[codecs.grid]\ncodec = "timed_ltw:Timed"\nxi = {xis}\ndelta = {DELTAS}\n'
        (folder / "evalpipe.toml").write_text(f'images = "*.png"\nmetrics = {METRICS}\n{grid}')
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
        seconds, swept = time.perf_counter() - start, np.loadtxt(folder / "seconds.txt").sum()
        return Cost(seconds, seconds - swept / workers, peak / 1e9)


def main() -> None:
    picture = benchmark_picture(__doc__)
    cold = command([picture], XIS[:1], 2, cold=True).seconds
    command([picture], XIS[:1], 2)
    fixed = {workers: command([picture], XIS[:1], workers).idle_seconds for workers in (1, 2)}
    print(f"fixed cost of a run: {fixed[2]:.1f} s; {cold:.1f} s with an empty kernel cache")
    one, two = (command(shifted(picture, GRIDS), XIS, workers) for workers in (1, 2))
    print(f"one worker {one.seconds:.0f} s, two {two.seconds:.0f} s")
    print(f"less the fixed cost: {(one.seconds - fixed[1]) / (two.seconds - fixed[2]):.2f} times (target 1.8)")
    print(f"their sweeps alone: {(one.seconds - one.idle_seconds) / (two.seconds - two.idle_seconds):.2f} times")
    idle, whole = (TRAINING_GRIDS / GRIDS * (seconds - fixed[2]) + cold for seconds in (two.idle_seconds, two.seconds))
    print(f"overhead, scaled to the training study: {idle / whole:.1%} (target 10%)")
    print(f"a worker on 2048x2560: {command([tiled(picture, 2048, 2560)], XIS[50:52], 2).gb:.2f} GB (target 1)")


if __name__ == "__main__":
    main()
