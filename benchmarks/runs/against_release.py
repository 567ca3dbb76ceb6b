"""Whole commands, by this evalpipe and by another install, in turns.

python -m benchmarks.runs.against_release OTHER/bin/evalpipe. Targets against release 0.1.0: small runs twice as fast,
and the searched dead-zone study three times. `--search` adds that study, on the sets `kodak` and `test116`.
"""

import argparse
import compileall
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.timing import EVALPIPE, PHOTOS

STUDY = f"""images = ["{PHOTOS / "camera.png"}"]
metrics = ["psnr", "ms_ssim", "psnr_hvs_m"]
[codecs.grid]
codec = "ltw"
xi = [0, 0.5]
delta = [0.4, 0.5]
"""
# In this order: the first fills the kernel cache, and the third finds the second's points.
COMMANDS = {
    "a small run, with compiling": "run --results cold",
    "a small run": "run",
    "a run that computes nothing": "run",
    "score": f"score {PHOTOS / 'camera.png'} {PHOTOS / 'camera.png'} --metric psnr --metric ms_ssim",
}
SEARCH = {"the dead-zone study with --search": "run deadzone --search"}


def one_round(program: str | Path, commands: dict[str, str]) -> list[float]:
    seconds = []
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "evalpipe.toml").write_text(STUDY)
        environment = os.environ | {"EVALPIPE_KERNEL_CACHE": f"{name}/kernels"}
        for line in commands.values():
            start = time.perf_counter()
            subprocess.run([program, *line.split()], cwd=name, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--search", action="store_true")
    options = parser.parse_args()
    # An editable install may have no bytecode, where the other has.
    for package in ("cluster", "codec", "metrics", "pipeline", "workflows"):
        compileall.compile_dir(PHOTOS.parents[1] / package, quiet=1)
    commands = COMMANDS | (SEARCH if options.search else {})
    rounds = [[one_round(program, commands) for program in (EVALPIPE, options.other)] for _ in range(options.rounds)]
    for place, name in enumerate(commands):
        ours, theirs = (statistics.median(pair[who][place] for pair in rounds) for who in (0, 1))
        print(f"{name:36} {ours:6.2f} s against {theirs:6.2f} s: {theirs / ours:.2f} times as fast")


if __name__ == "__main__":
    main()
