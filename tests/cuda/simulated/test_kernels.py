"""Each kernel against its NumPy twin. The larger sizes cross the edges of tiles, both ways."""

import numpy as np
import pytest

from codec.ltw.cuda.coder import DeviceCoder
from codec.ltw.cuda.parity import Case, faults
from codec.ltw.cuda.picture import Transformed
from codec.ltw.decoder import Canvas
from codec.ltw.encoder import Encoder
from codec.ltw.entropy.trees import HEIGHT, ORIGIN, STRIDE, WIDTH, band_table
from codec.ltw.entropy.twin import label
from codec.ltw.quantizer.csf import band_weights
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.quantizer.twin import dequantize, quantize
from codec.ltw.transform import twin as transform_twin
from metrics.butteraugli.twin import distance_map
from metrics.core.device.runtime import main_queue
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer
from metrics.cuda_scorer import CudaScorer, upload_picture
from metrics.hvs import cuda as hvs
from metrics.hvs import twin as hvs_twin
from metrics.psnr import cuda as psnr
from metrics.psnr import twin as psnr_twin
from metrics.registry import get_metric
from metrics.ssim import cuda as ssim
from metrics.ssim import twin as ssim_twin
from metrics.ssimulacra2.twin import ssimulacra2

queue = main_queue()


def pair(case, noise=0.05, shift=0):
    x = case.picture().samples
    y = x + np.random.default_rng(1).normal(shift, noise, x.shape) * case.peak
    return x, np.rint(y).clip(0, case.peak).astype(x.dtype)


def planes(*samples):
    return queue.upload(np.array(samples, np.float32))


def totals(sums):
    return queue.download(sums).astype(float).sum(axis=2)


def transformed(case):
    return Transformed(upload_picture(case.picture().samples), case.peak)


@pytest.mark.parametrize("case", [Case(1, 1, 1, 1), Case(33, 3, 3, 255), Case(3, 131, 3, 65_535)], ids=str)
def test_squared_errors_and_lumas_are_exact(case):
    x, y = pair(case, 0.6)
    lumas, sums = psnr.lumas_and_errors(upload_picture(x), upload_picture(y))
    luma_x, luma_y = (Picture(samples, case.peak).luma().samples for samples in (x, y))
    assert np.array_equal(queue.download(lumas)[0], luma_y)
    assert totals(sums).tolist() == [[psnr_twin.squared_error(luma_x, luma_y), psnr_twin.squared_error(x, y)]]


@pytest.mark.parametrize(
    ("case", "noise", "shift"),
    [(Case(35, 45, 1, 255), 0.05, 0), (Case(11, 11, 1, 1023), 0.5, 0), (Case(13, 12, 1, 65_535), 1e-4, 0.3)],
    ids=str,
)
def test_one_scale_of_ssim(case, noise, shift):
    x, y = pair(case, noise, shift)
    (scale,) = ssim.descents(x.shape, 1, False)
    structure, whole = totals(ssim.Scales(planes(x), case.peak, [scale]).losses(planes(y))[scale])[0]
    expected = 1 - np.array(ssim_twin.ssim_means(x, y, case.peak))
    assert np.array([whole, structure]) / ssim.Scales.windows(scale) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("repeat_edge", [False, True])
def test_halving(repeat_edge):
    x, _ = pair(Case(35, 131, 1, 65_535))
    halves = queue.empty((1, *ssim.descents(x.shape, 2, repeat_edge)[1][-1]), np.float32)
    queue.launch(ssim.sum_2x2, planes(x), halves, 0)
    assert np.array_equal(queue.download(halves)[0], 4 * ssim_twin.halve(x, repeat_edge))


def test_several_scales_come_to_one_score_and_share_what_is_equal(traffic):
    """MS-SSIM's own code, cut to the two scales that a picture this small has."""
    x, y = pair(Case(23, 22, 1, 255))
    kind = type(get_metric("ms_ssim"))
    metrics = [kind("repeats", (0.3, 0.7), repeat_edge=True), kind("drops", (0.4, 1)), get_metric("ssim")]
    scorer = CudaScorer(Picture(x, 255), metrics)
    traffic.launches.clear()
    values = scorer.score(y).values
    for metric in metrics:
        factors = ssim_twin.ssim_factors(x, y, 255, len(metric.exponents), metric.repeat_edge)
        assert values[metric.name] == pytest.approx(metric.combine(factors), abs=1e-6)
    assert traffic.launches == {"compare": 1, "sum_2x2": 2, "scale_losses": 3}
    assert "anticorrelated" in scorer.score(255 - x).missing["repeats"]


@pytest.mark.parametrize("case", [Case(8, 8, 1, 65_535), Case(17, 19, 1, 1023), Case(9, 267, 1, 255)], ids=str)
def test_psnr_hvs(case):
    x, y = pair(case)
    x[:8, 8:16] = 3
    blocks = hvs.Blocks(planes(x))
    errors = totals(blocks.errors(planes(y)))[0] / blocks.pixels
    assert errors == pytest.approx([hvs_twin.hvs_error(x, y, False), hvs_twin.hvs_error(x, y, True)], rel=1e-5)


@pytest.mark.parametrize("shape", [(1, 2), (7, 1), (2, 2), (3, 5), (33, 59), (36, 8), (4, 114)], ids=str)
def test_the_forward_transform_is_bit_exact(shape):
    case = Case(*shape, 1, 4095)
    picture = transformed(case)
    plane = case.picture().samples.astype(np.float32) - 2048
    assert np.array_equal(picture.host_coefficients[0], transform_twin.forward(picture.layout, plane))


def test_colour_planes():
    case = Case(5, 67, 3, 65_535)
    picture = transformed(case)
    found = [transform_twin.inverse(picture.layout, channel).ravel() for channel in picture.host_coefficients]
    assert np.array(found) == pytest.approx(transform_twin.split(case.picture().samples, case.peak), abs=0.2)
    assert np.array_equal(picture.host_coefficients, Encoder(case.picture()).coefficients)


def twin_indices(picture, quantizer, coefficients):
    """Eq. 2, with each band's weight and step."""
    layout = picture.layout
    weights = np.repeat(band_weights(layout, quantizer.csf), np.diff(layout.edges))
    indices = quantize(coefficients * weights, quantizer.step, quantizer.xi)
    low = layout.bands[0].span
    indices[low] = quantize(coefficients[low], 1, 0.5)
    return indices, weights


@pytest.mark.parametrize(
    "case", [Case(1, 2, 1, 255), Case(7, 9, 3, 255), Case(67, 5, 1, 255), Case(6, 133, 1, 255)], ids=str
)
def test_indices_and_symbols(case):
    picture, quantizer = transformed(case), Quantizer(150.3, 0.3, "2013")
    layout, low = picture.layout, picture.layout.bands[0]
    found = DeviceCoder(picture, queue).label(quantizer)
    for coefficients, indices, symbols in zip(picture.host_coefficients, *found, strict=True):
        expected, _ = twin_indices(picture, quantizer, coefficients)
        values = expected[low.span].reshape(low.height, low.width)
        values[:] = np.hstack([np.diff(values[:, :1], axis=0, prepend=0), np.diff(values, axis=1)])
        assert np.array_equal(indices, expected)
        wanted = np.zeros_like(symbols)
        for band, labels in zip(band_table(layout)[0], label(layout, expected), strict=False):
            rows, columns = np.indices((band[HEIGHT], band[WIDTH]))
            wanted[band[ORIGIN] + rows * band[STRIDE] + columns] = labels
        assert np.array_equal(symbols, wanted)


@pytest.mark.parametrize(
    "case", [Case(1, 2, 1, 255), Case(5, 1, 3, 1), Case(33, 57, 1, 65_535), Case(3, 66, 3, 255)], ids=str
)
def test_rebuilt_pictures(case):
    picture, quantizer, deltas = transformed(case), Quantizer(case.peak / 7.3, -0.2, "2017"), (0.0, 0.45)
    layout, low = picture.layout, picture.layout.bands[0].span
    rebuilt = queue.download(picture.rebuild([(quantizer, delta) for delta in deltas]))
    canvas = Canvas(picture.frame)
    canvas.load(Encoder(case.picture()).indices(quantizer), quantizer)
    for delta, samples in zip(deltas, rebuilt, strict=True):
        assert np.array_equal(samples.ravel(), canvas.samples(delta).ravel())
        channels = []
        for coefficients in picture.host_coefficients:
            indices, weights = twin_indices(picture, quantizer, coefficients)
            values = dequantize(indices, quantizer.step, quantizer.xi, delta) / weights
            values[low] = indices[low]
            channels.append(transform_twin.inverse(layout, values.astype(np.float32)).ravel())
        assert np.abs(samples.ravel() - transform_twin.blend(np.array(channels), 0, 0, case.peak).ravel()).max() < 0.55


def test_every_kernel_with_several_blocks_and_threads(threads, traffic, kernels):
    threads(2, 2)
    assert faults(Case(11, 17, 1, 255)) == []
    test_halving(True)
    for name in ("ssimulacra2", "butteraugli_max"):
        test_heavy_metrics_equal_their_twins(name, Case(15, 16, 1, 255))
    assert traffic.launches.keys() == kernels.keys()


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("ssimulacra2", Case(19, 67, 3, 1023)),
        ("ssimulacra2", Case(259, 9, 1, 255)),
        ("butteraugli_max", Case(17, 21, 3, 255)),
        ("butteraugli_3norm", Case(8, 66, 3, 65_535)),
    ],
    ids=str,
)
def test_heavy_metrics_equal_their_twins(name, case):
    x, y = (Picture(samples, case.peak) for samples in pair(case))
    found, on_cpu = (kind(x, [get_metric(name)]).score(y.samples).values[name] for kind in (CudaScorer, Scorer))
    if name == "ssimulacra2":
        assert (found, found) == pytest.approx((on_cpu, ssimulacra2(x, y)), abs=0.03)
    else:
        distances = distance_map(x, y)
        expected = distances.max() if "max" in name else np.mean([np.mean(distances**p) ** (1 / p) for p in (3, 6, 12)])
        assert (found, found) == pytest.approx((on_cpu, expected), abs=2e-4)


def test_ms_ssim_rgb_puts_zeros_before_an_odd_side():
    """Cut to two scales."""
    x, y = pair(Case(21, 24, 3, 255))
    prepared = ssim.PreparedRgb(Picture(x, 255), upload_picture(x), (0.4, 0.6))
    found = prepared.value("", queue.download_all(prepared.launch(upload_picture(y), 0)))
    expected = []
    for whole in zip(x.transpose(2, 0, 1), y.transpose(2, 0, 1), strict=True):
        halves = [ssim_twin.halve(np.pad(plane, [(1, 0), (0, 0)]), False) for plane in whole]
        expected.append(ssim_twin.ssim_means(*whole, 255)[1] ** 0.4 * ssim_twin.ssim_means(*halves, 255)[0] ** 0.6)
    assert found == pytest.approx(np.mean(expected), abs=1e-5)
