"""CPU time for a point of the dead-zone grid on one thread, against a plain script.

Ours is a whole sweep: the forward transform, the ladder, entropy coding, reconstruction, three metrics and the checks
against the real decoder. The script only quantizes, inverts the transform and scores.
"""

import time
from collections.abc import Callable

import numpy as np
import psnr_hvsm
import pytorch_msssim
import pywt
import torch
from numpy.typing import NDArray

from benchmarks.timing import benchmark_picture, cpu_seconds
from codec.base import Failure
from codec.registry import get_codec
from metrics.core.picture import Picture
from metrics.registry import get_metric

TARGET, GOAL = 50, 100
ROUNDS = 5
XIS = (-0.25, 0.0, 0.25, 0.5, 0.75, 1.0)
DELTAS = [tenths / 10 for tenths in range(11)]
METRICS = ("psnr", "ms_ssim_vqmt", "psnr_hvs_m")

Plane = NDArray[np.float64]


def plain_script(picture: Picture) -> Callable[[], object]:
    """One point, with whatever depends on the image alone done beforehand."""
    step, xi, delta = 16, 0.25, 0.4
    x = picture.samples.astype(np.float64)
    x_tensor, x_unit = torch.tensor(x, dtype=torch.float32)[None, None], x / 255
    low, *levels = pywt.wavedec2(
        x, "bior4.4", mode="periodization", level=min(6, pywt.dwtn_max_level(x.shape, "bior4.4"))
    )

    def quantize(band: Plane) -> Plane:
        index = np.floor(np.abs(band) / step + xi)
        return np.where(index > 0, np.sign(band) * (index - xi + delta) * step, 0)

    def point() -> object:
        bands = [low, *(tuple(map(quantize, level)) for level in levels)]
        y = np.clip(np.rint(pywt.waverec2(bands, "bior4.4", mode="periodization")), 0, 255)
        return (
            10 * np.log10(255**2 / np.mean((x - y) ** 2)),
            pytorch_msssim.ms_ssim(x_tensor, torch.tensor(y, dtype=torch.float32)[None, None], data_range=255).item(),
            psnr_hvsm.psnr_hvs_hvsm_np(x_unit, y / 255)[1],
        )

    return point


def main() -> None:
    picture = benchmark_picture(__doc__)
    if picture.width % 64 or picture.height % 64:
        raise SystemExit("the plain script needs sides that are multiples of 64")
    torch.set_num_threads(1)
    codec, metrics = get_codec("ltw"), [get_metric(name) for name in METRICS]
    grid = [
        codec.check({"xi": xi, "delta": delta, "csf": csf})
        for csf in ("none", "2017")
        for xi in XIS
        for delta in DELTAS
    ]

    def sweep() -> int:
        points = list(codec.sweep(picture, grid, metrics))
        if failures := [point for point in points if isinstance(point, Failure)]:
            raise SystemExit(failures[0].cause)
        return len(points)

    count, script, rounds = sweep(), plain_script(picture), []
    # The two take turns, so that a change in the machine's speed falls on both.
    for _ in range(ROUNDS):
        start = time.process_time()
        sweep()
        seconds = (time.process_time() - start) / count
        with np.errstate(invalid="ignore"):  # psnr_hvsm divides by the variance of flat blocks.
            rounds.append((seconds, cpu_seconds(script)))
    ours, plain = np.median(rounds, axis=0)
    ratios = [theirs / seconds for seconds, theirs in rounds]

    print(f"{picture.width}x{picture.height}, {count:,} points, scored by {', '.join(METRICS)}")
    print(f"evalpipe      {ours * 1e3:7.2f} ms a point")
    print(f"plain script  {plain * 1e3:7.2f} ms a point")
    print(f"ratio         {plain / ours:7.1f} (from {min(ratios):.1f} to {max(ratios):.1f} in {ROUNDS} rounds)")
    for label, ratio in (("target", TARGET), ("goal", GOAL)):
        print(f"{label} of {ratio} times the plain script: {'met' if plain / ours >= ratio else 'missed'}")


if __name__ == "__main__":
    main()
