import numpy as np
import pytest
from scipy.optimize import curve_fit

from metrics.bjontegaard.rational import fit_rational, rational_quality

RATE = np.geomspace(0.1, 3, 12)


def model(rate, p1, p2, p3, q1):
    return (p1 * rate**2 + p2 * rate + p3) / (rate + q1)


def test_the_fit_is_scipys_least_squares():
    vif = model(RATE, 0.03, 0.9, 0.02, 0.6) + np.random.default_rng(1).normal(0, 0.002, RATE.shape)
    theirs = curve_fit(model, RATE, vif, p0=[0, 1, 0, 1])[0]
    ours = fit_rational(np.r_[RATE, np.nan][None], np.r_[vif, 0.5][None])
    assert rational_quality(ours, RATE[None])[0] == pytest.approx(model(RATE, *theirs), abs=1e-4)


def test_a_pole_among_the_rates_or_too_few_points_give_no_model():
    quality = np.array([model(RATE, 0, 1, 0, -1), model(RATE, 0, 1, 0, -0.05), model(RATE, 0, 1, 0, 1)])
    quality[2, 4:] = np.nan
    assert np.isnan(fit_rational(np.tile(RATE, (3, 1)), quality)[:, 0]).tolist() == [True, False, True]
