"""A sweep of `ltw`, as a whole command, by this evalpipe and by another install, in turns.

python -m benchmarks.against_release OTHER/bin/evalpipe
"""

import argparse
import compileall
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.timing import EVALPIPE, PHOTOS

STUDY = f"""images = ["{PHOTOS}"]
metrics = ["psnr", "ms_ssim", "psnr_hvs_m"]
[report]
crops = 0
[codecs.grid]
codec = "ltw"
xi = {{ from = 0, to = 0.5, by = 0.0125 }}
delta = {{ from = 0, to = 1, by = 0.1 }}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("--rounds", type=int, default=4)
    options = parser.parse_args()
    # An editable install may have no bytecode, where the other has.
    for package in ("cluster", "codec", "metrics", "pipeline", "workflows"):
        compileall.compile_dir(PHOTOS.parents[1] / package, quiet=1)
    programs = {"this": EVALPIPE, "other": options.other}
    seconds: dict[str, list[float]] = {name: [] for name in programs}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "evalpipe.toml").write_text(STUDY)
        for turn in range(options.rounds + 1):
            for who in list(programs)[:: 1 if turn % 2 else -1]:
                start = time.perf_counter()
                subprocess.run(
                    [programs[who], "run", f"--results={who}{turn}"], cwd=folder, check=True, capture_output=True
                )
                seconds[who].append(time.perf_counter() - start)
        columns = ["image", "variant", "step", "size_bytes", "psnr", "ms_ssim", "psnr_hvs_m"]
        ours, theirs = (pd.read_parquet(folder / f"{who}0/points", columns=columns) for who in programs)
    # The first round compiles the kernels.
    ratios = [ours / theirs for ours, theirs in zip(seconds["this"][1:], seconds["other"][1:], strict=True)]
    print(f"{len(ours):,} points in {min(seconds['this']):.1f} s; equal to the other's: {ours.equals(theirs)}")
    print(f"time against the other: median {statistics.median(ratios):.3f}, {min(ratios):.3f} to {max(ratios):.3f}")


if __name__ == "__main__":
    main()
