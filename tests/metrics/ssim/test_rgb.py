import numpy as np
import pytest

from metrics import get_metric
from metrics.core.base import UndefinedMetricError
from metrics.ssim.metric import EXPONENTS
from metrics.ssim.twin import zero_led_factors

METRIC = get_metric("ms_ssim_rgb")


@pytest.mark.parametrize("size", [(161, 161), (176, 192), (333, 251), (162, 340)])
def test_the_kernel_equals_its_twin(photo_pair, size):
    x, y = photo_pair(*size)
    factors = [zero_led_factors(x.samples[..., i], y.samples[..., i], 255) for i in range(3)]
    assert METRIC.prepare(x)(y.samples) == pytest.approx(np.power(factors, EXPONENTS).prod(axis=1).mean(), abs=1e-6)


def test_a_negative_factor_counts_as_0(photo_pair):
    x, _ = photo_pair(200, 170)
    assert METRIC.prepare(x)(255 - x.samples) == 0


def test_too_small(photo_pair):
    with pytest.raises(UndefinedMetricError, match="161x161"):
        METRIC.prepare(photo_pair(160, 200)[0])
