"""The built-in metrics against other programs' values."""

import csv

import numpy as np
import pytest
from PIL import Image

from metrics.core.picture import Picture
from metrics.registry import get_metric

TOLERANCES = {"psnr": 1e-4, "ssim": 5e-5, "ms_ssim": 5e-5, "ms_ssim_vqmt": 5e-5, "psnr_hvs": 1e-3, "psnr_hvs_m": 1e-3}
TOLERANCES |= {"wpsnr": 1e-4, "wpsnr_vtm": 1e-4, "vif": 1e-4, "vifp": 2e-4}

# With x the luma of the photograph, y = np.roll(x, 1, axis=1) // 8 * 8 + 4, and X and Y their float64 tensors:
#   scikit-image 0.26.0   peak_signal_noise_ratio(x, y, data_range=255)
#                         structural_similarity(x, y, gaussian_weights=True, sigma=1.5, use_sample_covariance=False,
#                                               data_range=255)
#   pytorch-msssim 1.0.0  ms_ssim(X, Y, data_range=255)
#   psnr_hvsm 0.3.0       psnr_hvs_hvsm(x / 255, y / 255)
PINNED = [
    ("camera", "psnr", 24.035682632),
    ("camera", "ssim", 0.733962363),
    ("camera", "ms_ssim", 0.940128171),
    ("camera", "psnr_hvs", 20.69553112),
    ("camera", "psnr_hvs_m", 21.96373231),
    ("astronaut", "psnr", 23.927321388),
    ("astronaut", "ssim", 0.754906646),
    ("astronaut", "ms_ssim", 0.960224842),
    ("astronaut", "psnr_hvs", 19.79618439),
    ("astronaut", "psnr_hvs_m", 21.01475801),
]


def luma(path):
    return np.array(Image.open(path).convert("L"))


@pytest.mark.parametrize("name", TOLERANCES)
def test_every_reference_pair(shared, name):
    folder, expected = shared / "reference", {}
    with (folder / "metrics.csv").open() as file:
        for row in csv.DictReader(file):
            if row["metric"] == name:
                expected.setdefault((row["reference"], row["distorted"]), float(row["value"]))
    found = {
        (x, y): get_metric(name).prepare(Picture(luma(folder / "pairs" / x), 255))(luma(folder / "pairs" / y))
        for x, y in expected
    }
    assert len(found) == 12
    assert found == pytest.approx(expected, abs=TOLERANCES[name])


@pytest.mark.parametrize("gain", [1, 4, 257], ids=["8-bit", "peak 1020", "16-bit"])
@pytest.mark.parametrize(("photo", "name", "expected"), PINNED)
def test_pinned_values_at_any_depth(photos, photo, name, expected, gain):
    x = luma(photos / f"{photo}.png").astype(int)
    y = np.roll(x, 1, axis=1) // 8 * 8 + 4
    reference, distorted = Picture(x * gain, 255 * gain), Picture(y * gain, 255 * gain)
    assert get_metric(name).prepare(reference)(distorted.samples) == pytest.approx(expected, abs=TOLERANCES[name])
