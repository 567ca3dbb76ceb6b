"""How many empty tasks a second one driver can hand out and collect, and how many workers that feeds."""

import argparse
import tempfile
import time
from pathlib import Path

from cluster.session import Session, open_session
from cluster.spec import ClusterSpec

TASK_S = 2


def finish(session: Session, tasks: int) -> None:
    done = sum(outcome.error is None for batch in session.run(abs, range(tasks)) for outcome in batch)
    if done != tasks:
        raise SystemExit(f"{tasks - done} of {tasks} tasks failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=16, help="enough that the driver never waits for one")
    parser.add_argument("--tasks", type=int, default=3000)
    options = parser.parse_args()

    with (
        tempfile.TemporaryDirectory() as folder,
        open_session(ClusterSpec(workers=options.workers), folder=Path(folder), name="ceiling") as session,
    ):
        while session.status().workers < options.workers:
            finish(session, options.workers)
        wall_start, cpu_start = time.perf_counter(), time.process_time()
        finish(session, options.tasks)
        wall_s, cpu_s = time.perf_counter() - wall_start, time.process_time() - cpu_start

    rate = options.tasks / wall_s
    print(f"{options.tasks} empty tasks on {options.workers} local workers, over TLS")
    print(f"tasks a second:                  {rate:.0f}")
    print(f"workers fed with {TASK_S} s tasks:      {rate * TASK_S:.0f}")
    print(f"driver and scheduler CPU a task: {1000 * cpu_s / options.tasks:.2f} ms")


if __name__ == "__main__":
    main()
