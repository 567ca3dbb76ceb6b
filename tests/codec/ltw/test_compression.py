import csv

import numpy as np
import pytest
from PIL import Image
from scipy.interpolate import PchipInterpolator

from metrics.core.picture import Picture
from metrics.registry import get_metric

RATES_BPP = (0.125, 0.25, 0.5, 1, 2)


def bd_rate_percent(ltw, path, anchor_bpp, anchor_db):
    """Of the default ladder, over the whole of the anchor's curve."""
    picture = Picture(np.asarray(Image.open(path).convert("L")), 255)
    points = list(ltw.sweep(picture, [ltw.check({})], [get_metric("psnr")]))
    rates = [8 * point.size_bytes / picture.samples.size for point in points]
    ours = PchipInterpolator([point.scores.values["psnr"] for point in points], np.log(rates), extrapolate=False)
    theirs = PchipInterpolator(anchor_db, np.log(anchor_bpp))
    low, high = anchor_db[0], anchor_db[-1]
    return 100 * np.expm1((ours.integrate(low, high) - theirs.integrate(low, high)) / (high - low))


def test_smaller_than_openjpeg_on_every_kodak_image(ltw, shared):
    curves = {}
    with (shared / "reference" / "openjpeg_kodak.csv").open() as file:
        for row in csv.DictReader(file):
            if float(row["target_bpp"]) in RATES_BPP:
                curves.setdefault(row["image"], []).append((float(row["bpp"]), float(row["psnr"])))
    kodak = shared / "data" / "kodak"
    deltas = [bd_rate_percent(ltw, kodak / f"{name}.png", *np.transpose(curve)) for name, curve in curves.items()]
    print(f"BD-rate: mean {np.mean(deltas):.2f} %, from {min(deltas):.2f} to {max(deltas):.2f}")
    assert len(deltas) == 24
    assert max(deltas) < 0
    assert np.mean(deltas) < -6


def test_smaller_than_openjpeg_on_a_bundled_photograph(ltw, photos, camera, tmp_path):
    path, rates, qualities = tmp_path / "camera.j2k", [], []
    for bpp in RATES_BPP:
        Image.fromarray(camera.samples).save(
            path, irreversible=True, num_resolutions=7, quality_mode="rates", quality_layers=[8 / bpp]
        )
        error = np.asarray(Image.open(path), float) - camera.samples
        rates.append(8 * path.stat().st_size / error.size)
        qualities.append(10 * np.log10(255**2 / np.mean(error**2)))
    assert bd_rate_percent(ltw, photos / "camera.png", rates, qualities) < 0


def test_sign_coding_saves_bytes(ltw, camera):
    predicted, raw = (len(ltw.encode(camera, {"step": 24, "sign_coding": on})) for on in (True, False))
    assert predicted < 0.995 * raw


@pytest.mark.parametrize("shape", [(1, 1), (1, 37), (67, 45), (512, 512)])
def test_two_contexts_change_the_length_and_not_the_pixels(ltw, camera, shape):
    picture = type(camera)(camera.samples[-shape[0] :, -shape[1] :], 255)
    ours, theirs = (ltw.encode(picture, {"step": 12, "two_contexts": two}) for two in (False, True))
    assert (ltw.decode(ours).samples == ltw.decode(theirs).samples).all()
    assert shape != (512, 512) or 1.01 < len(theirs) / len(ours) < 1.15
