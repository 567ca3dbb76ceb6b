"""Wall time of the short commands, with a warm kernel cache.

Targets: `--help` and `--version` under 0.5 s; `score` and `encode` of one image under 2 s.
"""

import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.timing import EVALPIPE, benchmark_picture
from pipeline.images.files import write_image

TARGET_SECONDS = {
    "--version": 0.5,
    "--help": 0.5,
    "run --help": 0.5,
    "encode image.png image.ltw --bpp 1": 2,
    "decode image.ltw decoded.png": 2,
    "score image.png decoded.png": 2,
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_image(Path(folder) / "image.png", benchmark_picture(__doc__))
        for line, target in TARGET_SECONDS.items():
            times = []
            for _ in range(6):
                start = time.perf_counter()
                subprocess.run([EVALPIPE, *line.split()], cwd=folder, check=True, capture_output=True)
                times.append(time.perf_counter() - start)
            print(f"{line:36} {median(times[1:]):5.2f} s (target {target})")


if __name__ == "__main__":
    main()
