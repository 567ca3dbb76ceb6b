"""How many tasks a second one driver passes, empty and all the way to the store, and how many workers that feeds.

An earlier release's interpreter can run it too: `python -P benchmarks/runs/scheduler_ceiling.py`.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from PIL import Image

from cluster import ClusterSpec
from cluster.session import Session, open_session
from pipeline import load_study
from workflows import RunOptions, run_study

TASK_S = 2
STUDY = """
images = ["*.png"]
report.crops = 0
codecs.x = {{ codec = "sleeper:Sleeper", seconds = {seconds}, q = [1] }}
"""
CODEC = """
import time
import numpy as np
from codec import Codec
from metrics import Picture

class Sleeper(Codec):
    def encode(self, picture, params):
        time.sleep(params["seconds"])
        return picture.samples.tobytes()
    def decode(self, stream, params):
        return Picture(np.frombuffer(stream, np.uint8, 256).reshape(16, 16) | 1, 255)
"""


def report(title: str, marks: list[tuple[int, float, float]]) -> None:
    """From the counts and clocks of the middle of a run, when all the workers are up."""
    tasks, wall_s, cpu_s = np.subtract(marks[len(marks) * 9 // 10], marks[len(marks) * 4 // 10])
    print(
        f"{title}: {tasks / wall_s:.0f} tasks a second here, at {1000 * cpu_s / tasks:.2f} ms of the driver's CPU each."
    )
    print(f"  With a core of its own it would feed {TASK_S * tasks / cpu_s:.0f} workers whose tasks take {TASK_S} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=48)
    parser.add_argument("--tasks", type=int, default=4000)
    parser.add_argument("--sleep", type=float, default=0.2, help="the seconds of a task on the whole path")
    options = parser.parse_args()
    spec, marks, run = ClusterSpec(workers=options.workers), [], Session.run

    def counting(session: Session, *arguments: object) -> object:
        done = 0
        for batch in run(session, *arguments):
            if any(outcome.error for outcome in batch):
                raise SystemExit("a task failed")
            for _ in batch:
                marks.append((done := done + 1, time.perf_counter(), time.process_time()))
            yield batch

    with tempfile.TemporaryDirectory() as name, patch.object(Session, "run", counting):
        folder = Path(name)
        with open_session(spec, folder=folder, name="ceiling") as session:
            list(session.run(abs, range(options.tasks)))
        report("Empty", marks)
        marks.clear()
        (folder / "sleeper.py").write_text(CODEC)
        for number in range(options.tasks):  # Each image is a task.
            Image.fromarray(np.random.default_rng(number).integers(256, size=(16, 16), dtype=np.uint8)).save(
                folder / f"{number}.png"
            )
        (folder / "study.toml").write_text(STUDY.format(seconds=options.sleep))
        run_study(load_study(folder / "study.toml"), folder / "results", RunOptions(cluster=spec))
        report("Planned, coded and stored", marks)


if __name__ == "__main__":
    main()
