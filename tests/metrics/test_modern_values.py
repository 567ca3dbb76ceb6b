"""Today's metrics against their authors' programs."""

import io

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from metrics import Picture, get_metric
from metrics.core.pending import BatchMetric
from metrics.core.scorer import Scorer, settled
from metrics.libvmaf.ffmpeg import find_ffmpeg
from metrics.registry import SETS
from metrics.ssimulacra2.twin import ssimulacra2
from pipeline import read_image

TOLERANCES = {"ssimulacra2": 0.2, "butteraugli_max": 1e-3, "butteraugli_3norm": 2e-4}
TOLERANCES |= {f"xpsnr_{plane}": 1e-4 for plane in "yuv"} | {f"jpegai_psnr_{plane}": 1e-3 for plane in "yuv"}
TOLERANCES |= {"jpegai_ms_ssim": 5e-5, "jpegai_iw_ssim": 2e-4, "jpegai_vif": 2e-3, "jpegai_fsim": 3e-5}
TOLERANCES |= {"jpegai_nlpd": 1e-5, "jpegai_psnr_hvs": 1e-3} | dict.fromkeys([*SETS["aom"], "jpegai_vmaf"], 1e-4)
CHROMA = ("_u", "_v", "_cb", "_cr")


@pytest.fixture(scope="module")
def cases(shared):
    """The reference, the distorted picture, and the first value of each metric."""
    folder, found = shared / "reference" / "modern", []
    for file, images in (
        ("modern_metrics.csv", folder / "pairs"),
        ("modern_metrics_fullsize.csv", shared / "data/kodak"),
    ):
        table = pd.read_csv(folder / file).drop_duplicates(["reference", "distorted", "metric"])
        for (x, y), rows in table.groupby(["reference", "distorted"]):
            reference = read_image(images / x).picture
            distorted = (
                Picture(reference.samples // 16 * 16 + 8, 255) if y == "posterised" else read_image(images / y).picture
            )
            found.append((reference, distorted, dict(zip(rows["metric"], rows["value"], strict=True))))
    assert len(found) == 14
    return found


@pytest.mark.parametrize("number", range(14))
def test_every_reference_pair(cases, number):
    reference, distorted, values = cases[number]
    names = [name for name in TOLERANCES if np.isfinite(values.get(name, np.nan))]
    names = [name for name in names if reference.channels == 3 or not name.endswith(CHROMA)]
    metrics = [one.deferring() if isinstance(one, BatchMetric) else one for one in map(get_metric, names)]
    scorer = Scorer(reference, metrics)
    # Nothing of an earlier picture may stay in the buffers.
    scorer.score(reference.peak - distorted.samples)
    found = settled(scorer.score(distorted.samples))
    assert len(names) >= 15
    if "jpegai_vmaf" in found.missing:
        assert not find_ffmpeg("vmaf").is_right_on_deep_edges
        assert reference.width == 97
        names.remove("jpegai_vmaf")
    assert found.values == {name: pytest.approx(values[name], abs=TOLERANCES[name]) for name in names}, found.missing


def test_the_twin_of_ssimulacra2_is_libjxl_with_an_exact_blur(cases):
    for reference, distorted, values in cases[:12]:
        assert ssimulacra2(reference, distorted) == pytest.approx(values["ssimulacra2_nine_tap"], abs=0.03)


def test_ms_ssim_rgb_of_jpeg_on_kodak(shared):
    """pytorch-msssim gives 0.963153 for Pillow's JPEG at quality 30."""
    scores = []
    for path in sorted((shared / "data/kodak").glob("*.png")):
        Image.open(path).save(stream := io.BytesIO(), "JPEG", quality=30)
        scores.append(get_metric("ms_ssim_rgb").prepare(read_image(path).picture)(np.array(Image.open(stream))))
    assert len(scores) == 24
    assert np.mean(scores) == pytest.approx(0.963153, abs=2e-6)
