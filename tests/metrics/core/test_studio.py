import numpy as np
import pytest

from metrics import Picture, YuvPicture
from metrics.core.yuv.studio import studio_planes


@pytest.mark.parametrize("peak", [1, 255, 1023, 65535])
@pytest.mark.parametrize("shape", [(300, 301), (300, 301, 3)])
def test_it_equals_the_general_conversion(shape, peak):
    picture = Picture(np.random.default_rng(peak).integers(0, peak + 1, shape), peak)
    planes = studio_planes(picture)
    np.testing.assert_array_equal(planes.arrays, YuvPicture.from_picture(picture, planes.pixel_format).arrays)
