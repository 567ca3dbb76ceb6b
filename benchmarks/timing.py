"""How every benchmark measures, and the image that it measures on."""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

from metrics.core.picture import Picture

EVALPIPE = str(Path(sys.executable).with_name("evalpipe"))
PHOTOS = Path(__file__).parents[1] / "workflows" / "photos"


def cpu_seconds(work: Callable[[], object], budget: float = 1.0) -> float:
    """The median CPU time of a call, after one to warm up, over at least five calls and about `budget` seconds."""
    work()
    times: list[float] = []
    while len(times) < 5 or sum(times) < budget:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def benchmark_picture(description: str | None) -> Picture:
    """The luma of the image named on the command line, else a bundled photograph mirrored out to 768x512."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("image", nargs="?", type=Path, help="an 8-bit image, such as kodim05.png")
    path = parser.parse_args().image
    samples = np.asarray(Image.open(path or PHOTOS / "coffee.png").convert("L"))
    return Picture(samples if path else np.pad(samples, ((0, 112), (0, 168)), mode="reflect"), 255)
