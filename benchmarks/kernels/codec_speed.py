"""ltw against OpenJPEG and OpenJPH, on one thread: python -m benchmarks.kernels.codec_speed [IMAGE]"""

import io
import math
from collections.abc import Callable

import imagecodecs
import numpy as np
from PIL import Image

from benchmarks.timing import benchmark_picture, cpu_seconds
from codec.ltw.codec import Ltw, code_once
from codec.ltw.encoder import Encoder
from codec.ltw.stream import unpack
from metrics.core.picture import Picture
from workflows.render.console import print_table

RATES_BPP = (1.0, 0.5, 0.25, 0.125)
LTW = Ltw()


def milliseconds(works: dict[str, Callable[[], object]]) -> dict[str, float]:
    """The best of several rounds taken in turn, so that a busy spell of the machine favours none."""
    rounds = [[cpu_seconds(work, budget=0.02) for work in works.values()] for _ in range(5)]
    return dict(zip(works, (1000 * np.min(rounds, axis=0)).tolist(), strict=True))


def encode_openjpeg(picture: Picture, bpp: float) -> bytes:
    """Through Pillow, which unlike imagecodecs takes a target rate."""
    file = io.BytesIO()
    Image.fromarray(picture.samples).save(
        file, "JPEG2000", no_jp2=True, irreversible=True, num_resolutions=7, quality_layers=[8 / bpp]
    )
    return file.getvalue()


def encode_openjph(picture: Picture, step: float) -> bytes:
    return bytes(imagecodecs.htj2k_encode(picture.samples, step, reversible=False, resolutions=6))


def openjph_step(picture: Picture, size_bytes: int) -> float:
    """OpenJPH has no rate control, so its step is found beforehand and the search is not timed."""
    fine, coarse = 1e-3, 0.5
    for _ in range(14):
        middle = math.sqrt(fine * coarse)
        fine, coarse = (middle, coarse) if len(encode_openjph(picture, middle)) > size_bytes else (fine, middle)
    return coarse


def measure(picture: Picture, bpp: float) -> dict[str, float]:
    ours, j2k = LTW.encode(picture, {"bpp": bpp}), encode_openjpeg(picture, bpp)
    quantizer = unpack(ours)[0].quantizer
    step = openjph_step(picture, len(ours))
    htj2k = encode_openjph(picture, step)
    automatic = {"step": code_once(picture, LTW.check({"bpp": bpp, "xi": "auto"}))[0].step, "xi": "auto"}
    resolved = code_once(picture, LTW.check(automatic))[1]
    ms = milliseconds(
        {
            "ltw transform": lambda: Encoder(picture),
            "ltw encode at a step": lambda: LTW.encode(picture, {"step": quantizer.step}),
            "ltw encode with xi = auto": lambda: LTW.encode(picture, automatic),
            "ltw encode with that xi given": lambda: LTW.encode(picture, resolved),
            "ltw encode at a rate": lambda: LTW.encode(picture, {"bpp": bpp}),
            "OpenJPEG encode at a rate": lambda: encode_openjpeg(picture, bpp),
            "OpenJPH encode at a step": lambda: encode_openjph(picture, step),
            "ltw decode": lambda: LTW.decode(ours),
            "OpenJPEG decode": lambda: imagecodecs.jpeg2k_decode(j2k, numthreads=1),
            "OpenJPH decode": lambda: imagecodecs.htj2k_decode(htj2k),
        }
    )
    at_step, at_rate, decode = ms["ltw encode at a step"], ms["ltw encode at a rate"], ms["ltw decode"]
    return {
        "ltw quantizer and coder, ms": at_step - ms["ltw transform"],
        **{f"{name}, ms": time for name, time in ms.items()},
        "OpenJPH's rate, bpp": 8 * len(htj2k) / picture.samples.size,
        "rate control, in plain encodes (goal: at most 3)": at_rate / at_step,
        "xi = auto adds, % (goal: at most 15)": 100
        * (ms["ltw encode with xi = auto"] / ms["ltw encode with that xi given"] - 1),
        "encode at a rate, times OpenJPEG's speed (goal: 4 at 1 bpp)": ms["OpenJPEG encode at a rate"] / at_rate,
        "encode at a step, times OpenJPEG's speed": ms["OpenJPEG encode at a rate"] / at_step,
        "decode, times OpenJPEG's speed (goal: 1 at 1 bpp)": ms["OpenJPEG decode"] / decode,
        "encode at a step, times OpenJPH's speed": ms["OpenJPH encode at a step"] / at_step,
        "decode, times OpenJPH's speed": ms["OpenJPH decode"] / decode,
    }


def sweep_milliseconds_a_point(picture: Picture) -> float:
    """The codec's share of a dead-zone study: ladders, 11 values of δ, the sample for the decoder, and no metric."""
    grid = [LTW.check({"xi": xi, "delta": d / 10}) for xi in np.linspace(-0.25, 0.75, 5).tolist() for d in range(11)]
    return 1000 * cpu_seconds(lambda: list(LTW.sweep(picture, grid, []))) / len(list(LTW.sweep(picture, grid, [])))


def main() -> None:
    picture = benchmark_picture(__doc__)
    columns = [measure(picture, bpp) for bpp in RATES_BPP]
    rows = [(name, *(f"{column[name]:.2f}" for column in columns)) for name in columns[0]]
    print_table((f"{picture.width}x{picture.height}, CPU time", *(f"{bpp:g} bpp" for bpp in RATES_BPP)), rows)
    print(f"\nA sweep over ξ and δ, without metrics: {sweep_milliseconds_a_point(picture):.3f} ms a point")


if __name__ == "__main__":
    main()
