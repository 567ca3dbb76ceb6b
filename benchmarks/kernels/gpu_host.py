"""The host's Python for a point of the dead-zone grid on a GPU. It needs a CUDA extra, but no device.

Launches, copies and the range coder do nothing here, so what is left is the work that holds the interpreter. CuPy and
the driver are stand-ins written in Python, and the real ones cost a few microseconds a call more. Target: under 30 µs.
"""

import gc
import time
from collections import Counter
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.timing import benchmark_picture
from codec.ltw.cuda import coder, picture, sweep
from codec.ltw.encoder import Encoder
from codec.registry import get_codec
from metrics.core.device import runtime
from metrics.registry import get_metric

CORES, ROUNDS = 8, 7
calls = Counter[str]()


def counted(name: str, answer: Any = None) -> Any:
    def call(*_: Any, **__: Any) -> Any:
        calls[name] += 1
        return answer

    return call


class Memory:
    data, get, set = SimpleNamespace(ptr=0), counted("copies"), counted("copies")

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.dtype, self.size, self.itemsize, self.strides = np.dtype(dtype), 0, 0, shape
        calls["allocations"] += 1


class Stream(nullcontext[None]):
    ptr = 0


def main() -> None:
    image = benchmark_picture(__doc__)
    encoder, codec = Encoder(image), get_codec("ltw")
    metrics = [get_metric(name) for name in ("psnr", "ms_ssim_vqmt", "psnr_hvs_m")]
    grid = [codec.check({"xi": xi / 100, "delta": delta / 10}) for xi in range(64) for delta in range(11)]
    forecasts = {xi / 100: np.log(encoder.rate_model("none").forecast(xi / 100)) for xi in range(64)}
    room, real_code, asked = memoryview(bytes(1 << 22)), coder.DeviceCoder.code, {}

    def code(self: Any, quantizer: Any, *modes: bool) -> Any:
        asked[self._entropy] = quantizer
        return real_code(self, quantizer, *modes)

    def payload(self: Any, *_: Any) -> Any:
        """Of the size that the rate model forecasts, so that the ladder is a real one."""
        quantizer = asked[self]
        return room[: int(np.exp(np.interp(np.log(quantizer.step), *forecasts[round(quantizer.xi, 2)])))]

    event = SimpleNamespace(record=counted("events"), synchronize=counted("waits"))
    cuda = SimpleNamespace(
        Stream=lambda **_: Stream(), Event=lambda **_: event, runtime=SimpleNamespace(setDevice=counted(""))
    )
    with ExitStack() as stack:
        for owner, name, stand_in in [
            (runtime, "cupy", SimpleNamespace(cuda=cuda, empty=Memory)),
            (runtime, "cupyx", SimpleNamespace(empty_pinned=np.ones)),
            (runtime, "driver", SimpleNamespace(cuLaunchKernel=counted("launches", (0,)))),
            (runtime, "_loaded", id),
            (runtime, "free_bytes", lambda: 40 << 30),
            (sweep, "coding_cores", lambda: CORES),
            (picture.Transformed, "rate_model", lambda _, csf: encoder.rate_model(csf)),
            (coder.DeviceCoder, "code", code),
            (coder._LabelledCoder, "_code", lambda *_: None),
            (coder.range_coder, "finish", lambda *_: None),
            (
                coder._LabelledCoder,
                "encode_labelled",
                lambda self, *rest, real=coder._LabelledCoder.encode_labelled: real(self, *rest) or payload(self),
            ),
            (sweep.sweep.__globals__["_Audit"], "_check", lambda *_: None),
        ]:
            stack.enter_context(patch.object(owner, name, stand_in))
        rounds = []
        gc.freeze()  # As a worker does.
        for _ in range(ROUNDS):
            calls.clear()
            start = time.process_time()
            points = sum(1 for _ in sweep.sweep_on_device(image, grid, metrics))
            rounds.append((time.process_time() - start) / points * 1e6)
    print(
        f"{points:,} points: {np.median(rounds):.0f} µs each, from {min(rounds):.0f} to {max(rounds):.0f} (target 30)"
    )
    print(
        ", ".join(f"{calls[name] / points:.2f} {name}" for name in ("launches", "waits", "copies", "allocations")),
        "a point",
    )


if __name__ == "__main__":
    main()
