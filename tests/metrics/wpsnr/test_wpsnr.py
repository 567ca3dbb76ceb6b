"""WPSNR and the weights of QP adaptation. test_reference_values.py holds them to outside values."""

import numpy as np
import pytest

from metrics.core.color import ycbcr_planes
from metrics.core.picture import Picture
from metrics.registry import get_metric
from metrics.wpsnr import qpa, twin
from metrics.wpsnr.metric import prepare_wpsnr, weighted_error


def noise(shape, peak, seed=0):
    return Picture(np.random.default_rng(seed).integers(0, peak + 1, shape), peak)


def stripes(amplitude, shape=(64, 64)):
    """|h| is 2 `amplitude` away from the edges."""
    return Picture(np.indices(shape)[0] % 2 * amplitude, 255)


@pytest.mark.parametrize(("shape", "block"), [((1, 1), 4), ((3, 70), 4), ((61, 45), 28), ((130, 9), 128)], ids=str)
@pytest.mark.parametrize("peak", [255, 65535])
def test_the_kernel_against_its_twin(peak, shape, block):
    x = noise(shape, 1).samples.astype(np.uint8 if peak == 255 else np.uint16) * peak
    weights = np.random.default_rng(1).random([-(-side // block) for side in shape])
    columns = np.zeros(shape[1], np.uint32 if peak == 255 else np.uint64)
    for y in (noise(shape, peak, 2).samples, peak - x):
        expected = twin.weighted_error(x, y, weights, block)
        assert weighted_error(x.ravel(), y.ravel(), weights, block, columns) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (2, 1100), (1100, 1), (97, 130)], ids=str)
@pytest.mark.parametrize("peak", [1, 255, 1023, 65535])
@pytest.mark.parametrize("vtm", [False, True])
def test_beta_zero_gives_psnr(vtm, peak, shape):
    x = noise(shape, peak)
    y = peak - x.samples
    assert prepare_wpsnr(x, beta=0, vtm=vtm)(y) == pytest.approx(get_metric("psnr").prepare(x)(y))
    assert np.isfinite(prepare_wpsnr(x, vtm=vtm)(y))


def test_the_two_forms_across_depths():
    """With 4 times the samples, the paper's weights halve and VTM's stay."""
    x, y = (noise((96, 96), 255, seed).samples.astype(np.uint16) for seed in (0, 1))
    peaks_db = 20 * np.log10(1023 / 1020)
    for vtm, gain_db in ((False, 10 * np.log10(2)), (True, 0)):
        shallow = prepare_wpsnr(Picture(x, 255), vtm=vtm)(y.astype(np.uint8))
        assert prepare_wpsnr(Picture(4 * x, 1023), vtm=vtm)(4 * y) == pytest.approx(shallow + gain_db + peaks_db)


@pytest.mark.parametrize("stem", ["wpsnr", "wpsnr_vtm"])
def test_each_colour_plane(stem):
    x, y = noise((60, 70, 3), 255), noise((60, 70, 3), 255, 1)
    for suffix, plane, other in zip(("cb", "cr"), ycbcr_planes(x)[1:], ycbcr_planes(y)[1:], strict=True):
        assert get_metric(f"{stem}_{suffix}").prepare(x)(y.samples) == get_metric(stem).prepare(plane)(other.samples)


def test_neighbours_outside_equal_the_centre():
    assert qpa.high_pass(Picture(np.array([[8, 0], [0, 0]]), 255)).tolist() == [[40, 16], [16, 8]]


def test_the_papers_block_sizes():
    assert [qpa.nominal_block(pixels) for pixels in (1920 * 1080, 3840 * 2160)] == [64, 128]


def test_weights_of_known_activity():
    root = np.sqrt(256 * np.sqrt(3840 * 2160 / 64**2))
    assert qpa.block_weights(stripes(10), 16)[1, 1] == pytest.approx(root / 20)
    assert qpa.block_weights(stripes(1), 16)[1, 1] == pytest.approx(root / 4)
    assert qpa.block_weights(stripes(10), 48).shape == (2, 2)


def test_offsets_round_to_nearest_whatever_the_scale():
    weights = 2 ** (np.array([[-2.6, -0.4, 0.4, 2.6]]) / 3)
    assert qpa.qp_offsets(7 * weights).tolist() == [[3, 0, 0, -3]]
    assert qpa.lambda_factors(7 * weights) == pytest.approx(1 / weights)


@pytest.mark.parametrize(("amplitude", "offset"), [(0, 0), (20, 0), (25, 1), (40, 3), (200, 4)])
def test_chroma_offset(amplitude, offset):
    assert qpa.chroma_offset(stripes(40, (128, 128)), stripes(amplitude)) == offset
