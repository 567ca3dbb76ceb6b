"""A driver that never finishes, for the tests to signal: toy_driver.py TARGET FOLDER NAME."""

import os
import subprocess
import sys
from pathlib import Path

from cluster.session import open_session
from cluster.site import Site
from cluster.spec import ClusterSpec

target, folder, name = sys.argv[1], Path(sys.argv[2]), sys.argv[3]


def encode_for_ever(task):
    encoder = subprocess.Popen(["sleep", "600"], start_new_session=True)
    (folder / "pids.part").write_text(f"{os.getppid()} {os.getpid()} {encoder.pid}")
    (folder / "pids.part").rename(folder / "pids")
    encoder.wait()


spec = ClusterSpec(target, 1, Site(memory="500MiB"))
try:
    with open_session(spec, folder=folder / "cluster", name=name) as session:
        for _ in session.run(encode_for_ever, [0]):
            pass
except KeyboardInterrupt:
    sys.exit(130)
