import numpy as np
import pytest

from metrics.psnr import twin
from metrics.psnr.metric import squared_error


@pytest.mark.parametrize("peak", [255, 65535])
@pytest.mark.parametrize("size", [1, 33, 100_001])
def test_squared_error_is_exact(pair, size, peak):
    reference, distorted = pair("noise", (1, min(size, 60_000)), peak)
    x, y = np.resize(reference.samples, size), np.resize(distorted, size)
    assert squared_error(x, y) == twin.squared_error(x, y)
    assert squared_error(np.zeros_like(x), np.full_like(x, peak)) == size * peak**2
