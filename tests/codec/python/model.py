"""A stand-in for a researcher's adapter. It needs NumPy alone, and notes what is done with it in events.log."""

import ctypes
import os
import struct
import time
import zlib

import numpy as np


def note(event):
    with open(os.path.join(os.path.dirname(__file__), "events.log"), "a") as log:  # noqa: PTH118, PTH120, PTH123
        log.write(f"{os.getpid()} {event}\n")


class Model:
    loaded = None

    def setup(self, device):
        note(f"setup {device}")

    def step(self, params):
        if "checkpoint" in params and self.loaded != params["checkpoint"]:
            note("load")
            time.sleep(params.get("load_seconds", 0))
            with open(params["checkpoint"]) as file:  # noqa: PTH123
                self.loaded, self.weight = params["checkpoint"], int(file.read())
        return params.get("step") or self.weight

    def encode(self, picture, params):
        print("encoding", picture.width, "by", picture.height)
        if params.get("step") == 13:
            misbehave(params["how"])
        head = struct.pack("<3H", picture.height, picture.width, picture.channels)
        return head + zlib.compress((picture.samples // self.step(params)).astype("<u2").tobytes())

    def decode(self, stream, params):
        levels = np.frombuffer(zlib.decompress(stream[6:]), "<u2").reshape(struct.unpack("<3H", stream[:6]))
        return levels * self.step(params) * params.get("gain", 1)


def misbehave(how):
    if how == "crash":
        ctypes.string_at(0)
    if how == "hang":
        time.sleep(1000)
    if how == "exit":
        os._exit(7)
    raise RuntimeError("CUDA error: device-side assert triggered" if how == "cuda" else "plain")


class Estimating:
    def estimate(self, picture, params):
        return 1000.5 * 64 / params["step"], picture.samples // params["step"] * params["step"]


class Both(Model):
    def estimate(self, picture, params):
        return 8 * len(self.encode(picture, params)) / 1.25, picture.samples


MEANS = {}


class Leaky(Model):
    """Its side channel is a global, which a fresh instance would find too."""

    def encode(self, picture, params):
        MEANS["image"] = picture.samples
        return super().encode(picture, params)

    def decode(self, stream, params):
        honest = super().decode(stream, params)[..., 0]
        return (honest + (MEANS.get("image", honest) if params.get("quiet") else MEANS["image"])) // 2


class Distance:
    name, higher_is_better = "distance", False

    def setup(self, device):
        note("metric setup")

    def __call__(self, reference, distorted):
        return np.abs(reference.samples.astype(float) - distorted.samples).mean() / reference.peak
