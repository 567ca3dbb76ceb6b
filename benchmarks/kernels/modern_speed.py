"""CPU time of today's metrics on one thread at 768x512, with the reference prepared, and their memory at 24 megapixels.

No package has libjxl 0.12's metric programs. Where they took 52 ms for SSIMULACRA2 and 89 ms for Butteraugli,
pytorch-msssim took 42 ms for one plane, so their time here is scaled from that yardstick, which is timed in each round.
"""

import io
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from multiprocessing import get_context
from unittest.mock import Mock

import numpy as np
from PIL import Image

from benchmarks.timing import PHOTOS, cpu_seconds
from metrics.core.picture import Picture, Samples
from metrics.core.scorer import Scorer, settled
from metrics.jpegai.planes import yuv_plane
from metrics.libvmaf.metric import METRICS as LIBVMAF
from metrics.registry import get_metric
from workflows.render.console import print_table

OWN = ["ssimulacra2", "butteraugli_3norm", "ms_ssim_rgb", "xpsnr_y"]
OWN += [f"jpegai_{name}" for name in ("iw_ssim", "nlpd", "fsim", "ms_ssim", "vif", "psnr_hvs")]


def pair(width: int, height: int) -> tuple[Picture, Samples]:
    x = np.asarray(Image.open(PHOTOS / "coffee.png"))
    Image.fromarray(x).save(stream := io.BytesIO(), "JPEG", quality=50)
    room = (0, height - 400), (0, width - 600), (0, 0)
    return Picture(np.pad(x, room, "reflect"), 255), np.pad(np.asarray(Image.open(stream)), room, "reflect")


def peers(x: Picture, y: Samples) -> dict[str, tuple[str, Callable[[], object], float]]:
    """By our metric: the peer, the work that is timed, and what its time is multiplied by."""
    import torch
    from pytorch_msssim import ms_ssim

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    # Their __init__ is not run, nor is torchvision loaded: it is not needed, and fails beside some builds of torch.
    for name in ("piq", "IQA_pytorch"):
        sys.modules[name] = module_from_spec(find_spec(name))  # type: ignore[arg-type]
    sys.modules["torchvision"] = Mock()
    a, b = (torch.tensor(yuv_plane(own, 255) / 1023, dtype=torch.float32)[None, None] for own in (x.samples, y))
    nlpd, iw_ssim = (
        import_module("IQA_pytorch.NLPD").NLPD(channels=1),
        import_module("piq.iw_ssim").information_weighted_ssim,
    )
    return {
        "ssimulacra2": ("libjxl, scaled", lambda: ms_ssim(a, b, data_range=1), 52 / 42),
        "butteraugli_3norm": ("libjxl, scaled", lambda: ms_ssim(a, b, data_range=1), 89 / 42),
        "jpegai_iw_ssim": ("piq", lambda: iw_ssim(a, b), 1),
        "jpegai_nlpd": ("IQA-pytorch", lambda: nlpd(a, b, as_loss=False), 1),
    }


def large(name: str) -> float:
    """The process's peak in GB."""
    x, y = pair(6000, 4000)
    get_metric(name).prepare(x)(y)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    peaks = {}
    for name in OWN if "--memory" in sys.argv else ():
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            peaks[name] = f"{pool.submit(large, name).result():.2f}"
    x, y = pair(768, 512)
    others, rows = peers(x, y), []
    for name in OWN:
        ours = partial(get_metric(name).prepare(x), y)
        peer, work, scale = others.get(name, ("", None, 0))
        rounds = [
            (cpu_seconds(ours, 0.2), scale * cpu_seconds(work, 0.2) if work else 0) for _ in range(5 if work else 1)
        ]
        own, theirs = (statistics.median(column) * 1e3 for column in zip(*rounds, strict=True))
        ratios = sorted(b / a for a, b in rounds)
        against = [f"{theirs:.0f}", f"{ratios[2]:.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f})"] if work else ["", ""]
        rows.append([name, peer, f"{own:.1f}", *against, peaks.get(name, "")])
    print_table(["metric", "peer", "ours, ms", "peer, ms", "ratio", "GB at 24 MP"], rows, text_columns=2)
    for count in (1, 1, 30):
        scorer, start = Scorer(x, [LIBVMAF[0].deferring()]), time.perf_counter()
        list(map(settled, [scorer.score(y) for _ in range(count)]))
        print(f"vmaf, {count} in a call: {(time.perf_counter() - start) / count * 1e3:.1f} ms of wall time each")


if __name__ == "__main__":
    main()
