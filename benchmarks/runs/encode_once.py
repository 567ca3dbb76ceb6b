"""What kept streams save, and what they cost the driver.

A metric is added to a finished study of x265 at `placebo`; the target is under a tenth of the first run's time, fixed
costs aside. Then 1,000 and 10,000 streams of 1 MB are stored and scored again; the driver's memory should stay flat.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.timing import PHOTOS

HEAD = "images = {images}\nmetrics = {metrics}\ncolor = 'ycbcr'\n[report]\ncrops = 0\n"
PLACEBO = "[codecs.x265]\ncodec = 'hevc'\npreset = 'placebo'\nqp = {qp}\n"
PADDED = """
import random
from evalpipe import Codec, get_codec

class Padded(Codec):
    def encode(self, picture, params):
        jpeg = get_codec("jpeg")
        return jpeg.encode(picture, jpeg.check({})) + random.Random(params["q"]).randbytes(10**6)

    def decode(self, stream, params):
        return get_codec("jpeg").decode(bytes(stream[: -10**6]), {})
"""
DRIVER = """
import json, resource, time, evalpipe
start = time.perf_counter()
evalpipe.run_study(evalpipe.load_study("study.toml"), "{results}")
print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3]))
"""


def run(folder: Path, study: str, results: str = "results") -> list[float]:
    """The seconds of a run, and its driver's peak memory in MB."""
    (folder / "study.toml").write_text(study)
    command = [sys.executable, "-c", DRIVER.format(results=results)]
    return list(json.loads(subprocess.check_output(command, cwd=folder, stderr=subprocess.DEVNULL)))


def adding_a_metric(folder: Path, images: Path) -> None:
    def study(metrics: list[str], qp: list[int], where: Path = images) -> str:
        return HEAD.format(images=[str(where)], metrics=metrics) + PLACEBO.format(qp=qp)

    qp, both = [17, 22, 27, 32], ["psnr", "ms_ssim"]
    tiny = HEAD.format(images=[str(PHOTOS / "camera.png")], metrics=both) + PLACEBO.format(qp=[40, 50]).replace(
        "placebo", "ultrafast"
    )
    fixed = min(run(folder, tiny, f"fixed{turn}")[0] for turn in range(3))
    first, added = run(folder, study(["psnr"], qp))[0], run(folder, study(both, qp))[0]
    run(folder, study(both, qp), "fresh")
    columns = ["image", "qp", "size_bytes", "stream_sha256", *both]
    kept, fresh = (pd.read_parquet(folder / name / "points", columns=columns) for name in ("results", "fresh"))
    print(f"{len(kept)} points: first run {first:.1f} s, a metric added {added:.1f} s, fixed cost {fixed:.1f} s")
    print(f"share {(added - fixed) / (first - fixed):.3f}; equal to a fresh run: {kept.equals(fresh)}")


def many_streams(folder: Path) -> None:
    (folder / "padded.py").write_text(PADDED)
    for count in (1000, 10_000):
        label = f"[codecs.padded]\ncodec = 'padded:Padded'\nq = {{ from = 1, to = {count}, by = 1 }}"
        for step, metrics in (("stored", ["psnr"]), ("scored again", ["psnr", "wpsnr"])):
            study = HEAD.format(images=[str(PHOTOS / "camera.png")], metrics=metrics) + label
            seconds, peak_mb = run(folder, study, f"streams{count}")
            files = sum(path.is_file() for path in (folder / f"streams{count}").rglob("*"))
            print(f"{count:6,} streams {step:<12} {seconds:5.0f} s, driver {peak_mb:.0f} MB, {files} files")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="?", type=Path, default=PHOTOS, help="a folder or a glob")
    with tempfile.TemporaryDirectory() as name:
        adding_a_metric(Path(name), parser.parse_args().images.absolute())
        many_streams(Path(name))


if __name__ == "__main__":
    main()
