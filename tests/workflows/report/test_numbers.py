"""A study's figures against SciPy, on images that differ."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.interpolate import PchipInterpolator

from evalpipe import write_report

pytestmark = pytest.mark.usefixtures("undrawn")
CODECS = (
    '[codecs.jpeg]\ncodec = "jpeg"\nquality = [5, 20, 50, 80, 95]\n[codecs.j2k]\ncodec = "jpeg2000"\nbpp = [0.2, '
    "0.5, 1, 2, 4]\n"
)


@pytest.mark.parametrize("limits", [(0, np.inf), (0.6, 1.2)])
def test_the_summary_is_the_mean_over_the_studys_rate_range(folder, photos, limits):
    for name in ("astronaut", "camera", "coffee"):
        Image.open(photos / f"{name}.png").crop((150, 100, 350, 220)).save(folder.path / "images" / f"{name}.png")
    results = folder.run(CODECS + f"[bd]\nrate_range = [{limits[0]}, {limits[1]}]\n" * bool(limits[0]))
    gains = []
    for _, points in results.points().sort_values("bpp").groupby("image"):
        curves = [points[points["label"] == label] for label in ("jpeg", "j2k")]
        low = np.log(max(limits[0], *(curve["bpp"].min() for curve in curves)))
        high = np.log(min(limits[1], *(curve["bpp"].max() for curve in curves)))
        anchor, test = (PchipInterpolator(np.log(one["bpp"]), one["psnr"]).integrate(low, high) for one in curves)
        gains.append((test - anchor) / (high - low))
    write_report(results)
    row = pd.read_csv(folder.report / "bd_summary.csv").iloc[0]
    assert abs(np.mean(gains) - np.median(gains)) > 0.01
    assert (row["bd_quality"], row["bd_quality_median"]) == pytest.approx((np.mean(gains), np.median(gains)))
    assert row["bd_rate_percent"] == pytest.approx(results.table("bd")["bd_rate_percent"].mean())
