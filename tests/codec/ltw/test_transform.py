from itertools import product

import numpy as np
import pytest
import pywt

from codec.ltw.transform import pixels, twin
from codec.ltw.transform.cdf97 import Transform
from codec.ltw.transform.layout import HL, layout_of


def forward(plane):
    coefficients = np.empty(plane.size, np.float32)
    Transform(layout_of(*plane.shape)).forward(plane.astype(np.float32).ravel(), coefficients)
    return coefficients


@pytest.mark.parametrize("shape", [(128, 192), (67, 131), (130, 33)])
def test_every_band_is_that_of_pywavelets(shape):
    low = np.random.default_rng(1).uniform(-128, 128, shape)
    layout = layout_of(*shape)
    bands = twin.bands_of(layout, forward(low))
    assert layout.levels == 6
    for level in range(1, 7):
        low, (horizontal, vertical, diagonal) = pywt.dwt2(low, "bior4.4", mode="reflect")
        # PyWavelets keeps two more coefficients on each side, and its high-pass filter has the other sign.
        height, width = layout.low_shapes[level]
        low = low[2 : 2 + height, 2 : 2 + width]
        for ours, theirs in zip(bands[19 - 3 * level :], (-vertical, -horizontal, diagonal), strict=False):
            np.testing.assert_allclose(ours, theirs[2 : 2 + ours.shape[0], 2 : 2 + ours.shape[1]], atol=2e-3)
    np.testing.assert_allclose(bands[0], low, atol=2e-3)


@pytest.mark.parametrize("height", [*range(1, 21), 75])
def test_both_directions_equal_the_twins_bit_for_bit_and_undo_each_other(height):
    for width in [*range(1, 21), 141]:
        plane = np.random.default_rng([height, width]).uniform(-128, 128, (height, width)).astype(np.float32)
        layout, coefficients, back = layout_of(height, width), forward(plane), np.empty(plane.size, np.float32)
        Transform(layout).inverse(coefficients, back)
        assert np.array_equal(coefficients, twin.forward(layout, plane)), width
        assert np.array_equal(back, twin.inverse(layout, coefficients).ravel()), width
        np.testing.assert_allclose(back, plane.ravel(), atol=1e-3)


def test_vertical_stripes_fall_in_hl():
    layout = layout_of(64, 64)
    bands = twin.bands_of(layout, forward(np.tile([50.0, -50.0], (64, 32))))
    lit = [(band.level, band.orientation) for band, v in zip(layout.bands, bands, strict=True) if abs(v).max() > 0.01]
    assert lit == [(1, HL)]


@pytest.mark.parametrize(("shape", "levels"), [((1, 1), 0), ((2, 1), 1), ((5, 8), 3), ((1, 999), 6), ((512, 768), 6)])
def test_small_pictures_have_fewer_levels(shape, levels):
    assert layout_of(*shape).levels == levels


@pytest.mark.parametrize("kind", ["grey", "color", "grey16", "color10"])
def test_planes_and_samples_match_the_twins(crops, kind):
    picture = crops[kind]
    planes = np.empty((picture.channels, picture.width * picture.height), np.float32)
    pixels.split(picture, planes)
    np.testing.assert_allclose(planes, twin.split(picture.samples, picture.peak), atol=2e-3)
    slope = np.random.default_rng(2).normal(0, picture.peak, planes.shape).astype(np.float32)
    samples = np.empty_like(picture.samples)
    for delta, size in product((0.0, 0.3), (1, 1e9)):
        pixels.blend(planes, size * slope, [delta], picture.peak, samples[None])
        expected = twin.blend(planes, size * slope, delta, picture.peak)
        assert abs(samples.reshape(expected.shape) - expected).max() <= 0.51
