"""CPU time of WPSNR and VIF on one thread with the reference prepared, against their targets.

piq is timed too where it is installed (benchmarks/requirements.txt). A target may be met against either peer; the exit
status is 1 if one is met against neither.
"""

import io
import sys
from collections.abc import Callable
from importlib.util import find_spec, module_from_spec

import numpy as np
from PIL import Image

from benchmarks.timing import benchmark_picture, cpu_seconds
from metrics.core.picture import Samples
from metrics.registry import get_metric
from metrics.vif import twin
from workflows.render.console import print_table

MAX_COST_IN_PSNRS = 3
LEAST_SPEEDUP = {"vif": 30, "vifp": 40}


def peers_by_metric(x: Samples, y: Samples) -> dict[str, dict[str, Callable[[], float]]]:
    peers: dict[str, dict[str, Callable[[], float]]] = {
        "vif": {"SciPy twin": lambda: twin.vif(x, y, 255)},
        "vifp": {"SciPy twin": lambda: twin.vifp(x, y, 255)},
    }
    if spec := find_spec("piq"):
        # Its __init__ is not run: it loads torchvision, which is not needed and fails beside some torch builds.
        sys.modules["piq"] = module_from_spec(spec)
        import torch
        from piq.vif import vif_p

        torch.set_num_threads(1)
        tensors = [torch.tensor(plane, dtype=torch.float32)[None, None] for plane in (x, y)]
        peers["vifp"]["piq"] = lambda: float(vif_p(*tensors, data_range=255))
    return peers


def main() -> int:
    picture = benchmark_picture(__doc__)
    stream = io.BytesIO()
    Image.fromarray(picture.samples).save(stream, "JPEG", quality=50)
    distorted = np.array(Image.open(stream))

    def timed(name: str) -> tuple[float, float, float]:
        """Seconds with the reference prepared, seconds to prepare it, and the value."""
        score = get_metric(name).prepare(picture)
        preparing = cpu_seconds(lambda: get_metric(name).prepare(picture), 0.1)
        return cpu_seconds(lambda: score(distorted), 0.3), preparing, score(distorted)

    rows: list[list[str]] = []

    def add(name: str, peer: str, seconds: tuple[float, ...], result: str, gap: str, *, met: bool) -> None:
        rows.append([name, peer, *(f"{time * 1e3:.3f}" for time in seconds), result, gap, "met" if met else "missed"])

    psnr, _, _ = timed("psnr")
    for name in ("wpsnr", "wpsnr_vtm"):
        ours, preparing, _ = timed(name)
        result = f"{ours / psnr:.1f}x the cost (at most {MAX_COST_IN_PSNRS})"
        add(name, "our psnr", (psnr, ours, preparing), result, "", met=ours <= MAX_COST_IN_PSNRS * psnr)
    for name, peers in peers_by_metric(picture.samples, distorted).items():
        ours, preparing, value = timed(name)
        for peer, work in peers.items():
            theirs, least = cpu_seconds(work, 0.5), LEAST_SPEEDUP[name]
            result, gap = f"{theirs / ours:.0f}x as fast (at least {least})", f"{abs(work() - value):.0e}"
            add(name, peer, (theirs, ours, preparing), result, gap, met=theirs >= least * ours)
    header = ("metric", "peer", "peer ms", "prepared ms", "preparing ms", "ours", "gap in value", "target")
    print_table(header, rows, text_columns=2)
    return int({row[0] for row in rows} != {row[0] for row in rows if row[-1] == "met"})


if __name__ == "__main__":
    sys.exit(main())
