import numpy as np
import pytest
from PIL import Image

from metrics.core.errors import InputError
from metrics.core.picture import Picture, check_size


@pytest.mark.parametrize(
    ("peak", "dtype", "bits"), [(1, np.uint8, 1), (255, np.uint8, 8), (256, np.uint16, 9), (65535, np.uint16, 16)]
)
def test_the_peak_sets_the_type(peak, dtype, bits):
    picture = Picture(np.array([[0, peak]]), peak)
    assert (picture.samples.dtype, picture.bit_depth, picture.samples.tolist()) == (dtype, bits, [[0, peak]])
    assert (picture.width, picture.height, picture.channels) == (2, 1, 1)


def test_samples_become_fit_for_kernels():
    given = np.arange(6, dtype=">u2").reshape(2, 3).T
    given.flags.writeable = False
    samples = Picture(given, 1023).samples
    assert samples.flags.carray and samples.dtype.isnative
    assert samples.tolist() == given.tolist()


@pytest.mark.parametrize(
    ("samples", "peak", "message"),
    [
        (np.zeros(3, int), 255, "shape"),
        (np.zeros((2, 2, 4), int), 255, "shape"),
        (np.zeros((0, 2), int), 255, "limits"),
        (np.zeros((2, 2)), 255, "integers"),
        (np.zeros((2, 2), int), 0, "peak"),
        (np.zeros((2, 2), int), 65536, "peak"),
        (np.array([[-1]]), 255, "outside 0"),
        (np.array([[16]], np.uint8), 15, "outside 0"),
    ],
)
def test_refusals(samples, peak, message):
    with pytest.raises(InputError, match=message):
        Picture(samples, peak)


@pytest.mark.parametrize("size", [(65_536, 1), (20_000, 20_000)])
def test_size_limits(size):
    with pytest.raises(InputError, match="limits"):
        check_size(*size)


def test_luma_is_pillows(photos):
    image = Image.open(photos / "astronaut.png").convert("RGB")
    np.testing.assert_array_equal(Picture(np.asarray(image), 255).luma().samples, image.convert("L"))


def test_16_bit_white_stays_white():
    assert Picture(np.full((1, 1, 3), 65535), 65535).luma().samples.tolist() == [[65535]]
