"""A point of the grid and whole commands, by this evalpipe and by another install, in turns.

python -m benchmarks.runs.against_release OTHER/bin/evalpipe. Targets against release 0.1.0: a point 1.3 times as
fast, small runs twice, and the searched dead-zone study three times. `--search` adds that study, on the sets `kodak`
and `test116`.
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
SWEEP = """
import sys, time
from codec import get_codec
from metrics import get_metric
from pipeline import read_image
picture, ltw = read_image(sys.argv[1]).picture.luma(), get_codec("ltw")
metrics = [get_metric(name) for name in ("psnr", "ms_ssim_vqmt", "psnr_hvs_m")]
grid = [ltw.check({"xi": xi, "delta": delta / 10}) for xi in (0.0, 0.25, 0.5) for delta in range(11)]
def seconds():
    start = time.process_time()
    count = len(list(ltw.sweep(picture, grid, metrics)))
    return (time.process_time() - start) / count
print(min(seconds() for _ in range(4)))
"""


def point_seconds(program: str | Path, image: Path) -> float:
    """CPU time, in the interpreter beside the program."""
    return float(subprocess.check_output([Path(program).with_name("python"), "-P", "-c", SWEEP, image]))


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
    parser.add_argument("--image", type=Path, default=PHOTOS / "camera.png", help="for the point of the grid")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--search", action="store_true")
    options = parser.parse_args()
    # An editable install may have no bytecode, where the other has.
    for package in ("cluster", "codec", "metrics", "pipeline", "workflows"):
        compileall.compile_dir(PHOTOS.parents[1] / package, quiet=1)
    points = [[point_seconds(one, options.image) for one in (EVALPIPE, options.other)] for _ in range(5)]
    ours, theirs = (1e3 * statistics.median(own) for own in zip(*points, strict=True))
    print(f"{'a point of the grid':36} {ours:5.2f} ms against {theirs:5.2f} ms: {theirs / ours:.2f} times as fast")
    commands = COMMANDS | (SEARCH if options.search else {})
    rounds = [[one_round(program, commands) for program in (EVALPIPE, options.other)] for _ in range(options.rounds)]
    for place, name in enumerate(commands):
        ours, theirs = (statistics.median(pair[who][place] for pair in rounds) for who in (0, 1))
        print(f"{name:36} {ours:6.2f} s against {theirs:6.2f} s: {theirs / ours:.2f} times as fast")


if __name__ == "__main__":
    main()
