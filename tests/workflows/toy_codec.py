"""A codec for tests of the pipeline, copied beside each study. Files in its folder make it misbehave."""

import os
import signal
import struct
import time
import zlib

import numpy as np

from codec import Codec
from metrics import Picture


class Toy(Codec):
    """Uniform quantization and zlib. The stream is padded to `times` its length, and more away from the best (a, b)."""

    name = "toy"

    def cost(self, params):
        return params.get("cost", 1.0)

    def encode(self, picture, params):
        step = params["step"]
        with (self.folder / "calls.log").open("a") as log:
            log.write(f"{os.getpid()} {zlib.crc32(picture.samples)} {sorted(params.items())}\n")
        time.sleep(params.get("sleep", 0))
        if (self.folder / f"raise-{step}").exists():
            raise RuntimeError("the toy broke")
        if (self.folder / f"kill-{step}").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        stream = struct.pack("<HH", picture.height, picture.width) + zlib.compress(picture.samples // step)
        # The best `a` is in the picture's first pixel, in hundredths; the best `b` is 0.4.
        best = picture.samples[0, 0] / 100
        waste = abs(params.get("a", best) - best) + abs(params.get("b", 0.4) - 0.4)
        return stream.ljust(round(len(stream) * params.get("times", 1) * (1 + 2 * waste)), b"\0")

    def decode(self, stream, params):
        levels = np.frombuffer(zlib.decompressobj().decompress(stream[4:]), np.uint8).astype(int)
        samples = np.minimum(levels * params["step"] + params["step"] // 2, 255)
        return Picture(samples.reshape(struct.unpack("<HH", stream[:4])), 255)
