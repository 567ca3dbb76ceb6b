"""The device against the CPU, on made-up pictures: each worker's self-check, and the tests of `evalpipe gpu-check`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from codec.ltw.cuda.coder import DeviceCoder
from codec.ltw.cuda.picture import Transformed
from codec.ltw.decoder import decode
from codec.ltw.encoder import Encoder
from codec.ltw.quantizer.dead_zone import Quantizer
from metrics.core.base import Metric
from metrics.core.device.jit import SIMULATED
from metrics.core.device.runtime import numbered_queue
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer, Scores
from metrics.cuda_scorer import HEAVY, CudaScorer, has_kernel
from metrics.registry import BUILT_IN, get_metric

TOLERANCE_DB = 1e-4
TOLERANCE = 1e-5
"""For the SSIM family."""
_OWN_TOLERANCES = {"ssimulacra2": 0.2, "butteraugli_max": 1e-3, "butteraugli_3norm": 2e-4}

_DELTAS = (0.3, 0.5)


class Case(NamedTuple):
    height: int
    width: int
    channels: int
    peak: int

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {'grey' if self.channels == 1 else 'RGB'} {self.peak.bit_length()}-bit"

    def picture(self) -> Picture:
        """Waves, edges and noise, which reach both ends of the range."""
        y, x, channel = np.indices((self.height, self.width, self.channels))
        waves = 0.3 * np.sin(x / 9 + channel) * np.cos(y / 13) + 0.3 * ((x // 23 + y // 7) % 2)
        noise = np.random.default_rng(self).normal(0, 0.04, x.shape) * (1 + np.sin(x / 40))
        samples = np.rint(np.clip(0.35 + waves + noise, 0, 1) * self.peak).astype(np.int64)
        return Picture(samples if self.channels == 3 else samples[..., 0], self.peak)


if SIMULATED:
    SELF_CHECK = [Case(11, 13, 1, 255)]
    THOROUGH = [*SELF_CHECK, Case(3, 5, 3, 1023), Case(1, 6, 1, 65_535)]
else:
    # Odd sides, several tiles, and room for the five scales of MS-SSIM.
    SELF_CHECK = [Case(181, 267, 1, 255), Case(177, 190, 3, 1023)]
    THOROUGH = [
        *SELF_CHECK,
        *(Case(height, width, 1, 255) for height, width in ((1, 2), (300, 1), (11, 11), (512, 768), (2161, 3841))),
        *(Case(511, 769, channels, peak) for channels in (1, 3) for peak in (255, 4095, 65_535)),
    ]


def metrics_with_kernels() -> list[Metric]:
    """The simulator takes seconds over a heavy one, which so has tests of its own there."""
    return [one for one in map(get_metric, BUILT_IN) if has_kernel(one) and not (SIMULATED and type(one) in HEAVY)]


def score_faults(on_cpu: Scores, on_device: Scores, metrics: list[Metric]) -> Iterator[str]:
    if (on_cpu.missing, on_cpu.lossless) != (on_device.missing, on_device.lossless):
        yield f"the CPU gives {on_cpu}, and the GPU {on_device}"
        return
    for metric in metrics:
        expected, found = on_cpu.values.get(metric.name, 0), on_device.values.get(metric.name, 0)
        if abs(found - expected) > _OWN_TOLERANCES.get(metric.name, TOLERANCE_DB if metric.unit == "dB" else TOLERANCE):
            yield f"{metric.name} is {found:.7f} where the CPU has {expected:.7f}"


def faults(case: Case) -> list[str]:
    """How the device differs from the CPU at each stage. Every kernel runs, if the picture is large enough for it."""
    picture, metrics = case.picture(), metrics_with_kernels()
    encoder, scorer, device_scorer = Encoder(picture), Scorer(picture, metrics), CudaScorer(picture, metrics)
    transformed = Transformed(device_scorer.samples, picture.peak)
    if not np.array_equal(transformed.host_coefficients, encoder.coefficients):
        return ["the coefficients differ"]

    unit = picture.peak / 255
    quantizers = [Quantizer(9 * unit, 0.25, "none"), Quantizer(70 * unit, -0.1, "2017")]
    streams = [encoder.code(quantizer, sign_coding=True) for quantizer in quantizers]
    coder = DeviceCoder(transformed, numbered_queue(1))
    if [coder.code(quantizer, sign_coding=True) for quantizer in quantizers] != streams:
        return ["the streams differ"]

    decoded = [decode(stream.pack(delta)).samples for stream in streams for delta in _DELTAS]
    rebuilt = transformed.rebuild([(quantizer, delta) for quantizer in quantizers for delta in _DELTAS])
    if not np.array_equal(device_scorer.download(rebuilt), decoded):
        return ["the decoded pixels differ"]

    batch = device_scorer.score_batch(rebuilt)
    pairs = zip(map(scorer.score, decoded), batch, strict=True)
    found = [fault for on_cpu, on_device in pairs for fault in score_faults(on_cpu, on_device, metrics)]
    if device_scorer.score(decoded[-1]) != batch[-1]:
        found.append("a picture scores differently alone and in a batch")
    return found
