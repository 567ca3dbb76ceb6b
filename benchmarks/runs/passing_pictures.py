"""What it costs to pass a 768x512 picture to a user's own interpreter and back. The target is under 3 ms."""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from evalpipe import Picture, get_codec

ECHO = """
class Echo:
    def encode(self, picture, params):
        self.samples = picture.samples
        return bytes(50_000)

    def decode(self, stream, params):
        return self.samples
"""


def main() -> None:
    picture = Picture(np.random.default_rng(0).integers(0, 256, (512, 768, 3)), 255)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "echo.py").write_text(ECHO)
        codec, seconds = get_codec("echo:Echo", Path(folder), python=sys.executable), []
        for _ in range(300):
            start = time.perf_counter()
            codec.decode(codec.encode(picture, {}), {})
            seconds.append(time.perf_counter() - start)
    print(f"there and back, with a stream of 50 kB: {1000 * median(seconds):.2f} ms")


if __name__ == "__main__":
    main()
