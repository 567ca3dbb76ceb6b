"""CPU time of each metric on one thread, against every installable peer that gives the same number.

Ours is timed twice: with the reference prepared, as in a sweep, and from scratch, as the peers always work.
"""

import io
from collections.abc import Callable

import cv2
import numpy as np
import psnr_hvsm
import pytorch_msssim
import torch
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from benchmarks.timing import benchmark_picture, cpu_seconds
from metrics.core.picture import Picture, Samples
from metrics.core.scorer import Scorer
from metrics.registry import get_metric
from workflows.render.console import print_table

Peers = dict[str, Callable[[], float]]


def jpeg_copy(picture: Picture) -> Samples:
    stream = io.BytesIO()
    Image.fromarray(picture.samples).save(stream, "JPEG", quality=50)
    return np.array(Image.open(stream))


def peers_by_metric(x: Samples, y: Samples) -> dict[str, Peers]:
    """Conversions to each peer's own input type are left out of its time."""
    tensors = [torch.tensor(plane, dtype=torch.float32)[None, None] for plane in (x, y)]
    unit_range = x / 255, y / 255
    prepared = cv2.quality.QualitySSIM_create(x)

    def opencv_ssim() -> float:
        prepared.compute(y)
        # Its own mean takes in the windows that reach past the border.
        return float(prepared.getQualityMap()[5:-5, 5:-5].mean())

    def hvs(index: int) -> Peers:
        return {
            "psnr_hvsm, NumPy": lambda: psnr_hvsm.psnr_hvs_hvsm_np(*unit_range)[index],
            "psnr_hvsm, C++": lambda: psnr_hvsm.psnr_hvs_hvsm_cpp(*unit_range)[index],
        }

    return {
        "psnr": {
            "OpenCV": lambda: cv2.PSNR(x, y),
            "scikit-image": lambda: peak_signal_noise_ratio(x, y, data_range=255),
        },
        "ssim": {
            "OpenCV, reference prepared": opencv_ssim,
            "pytorch-msssim": lambda: pytorch_msssim.ssim(*tensors, data_range=255),
            "scikit-image": lambda: structural_similarity(
                x, y, gaussian_weights=True, sigma=1.5, use_sample_covariance=False, data_range=255
            ),
        },
        "ms_ssim": {"pytorch-msssim": lambda: pytorch_msssim.ms_ssim(*tensors, data_range=255)},
        "psnr_hvs": hvs(0),
        "psnr_hvs_m": hvs(1),
    }


def compare(name: str, picture: Picture, distorted: Samples, peers: Peers) -> list[list[str]]:
    """A row for each peer, the fastest first."""
    metric = get_metric(name)
    scratch = cpu_seconds(lambda: metric.prepare(picture)(distorted), 0.3)
    score = metric.prepare(picture)
    ours = cpu_seconds(lambda: score(distorted), 0.5)
    return [
        [
            name,
            peer,
            *(f"{seconds * 1e3:.3f}" for seconds in (theirs, ours, scratch)),
            f"{theirs / ours:.1f}",
            f"{abs(float(peers[peer]()) - score(distorted)):.0e}",
        ]
        for theirs, peer in sorted((cpu_seconds(work, 0.5), peer) for peer, work in peers.items())
    ]


def main() -> None:
    picture = benchmark_picture(__doc__)
    if picture.width % 16 or picture.height % 16:
        raise SystemExit("the peers refuse or change the metrics unless both sides are multiples of 16")
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    distorted = jpeg_copy(picture)
    with np.errstate(invalid="ignore"):  # psnr_hvsm divides by the variance of flat blocks.
        peers = peers_by_metric(picture.samples, distorted)
        rows = [row for name in peers for row in compare(name, picture, distorted, peers[name])]
    header = ("metric", "peer", "peer ms", "prepared ms", "from scratch ms", "peer / prepared", "gap in value")
    print_table(header, rows, text_columns=2)
    names = ("psnr", "ms_ssim_vqmt", "psnr_hvs_m")
    scorer = Scorer(picture, [get_metric(name) for name in names])
    together = cpu_seconds(lambda: scorer.score(distorted))
    print(f"\n{' + '.join(names)} at {picture.width}x{picture.height}: {together * 1e3:.3f} ms")


if __name__ == "__main__":
    main()
