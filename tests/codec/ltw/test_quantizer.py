import numpy as np
import pytest
from pydantic import ValidationError

from codec.base import CodecError
from codec.ltw.parameters import Settings
from codec.ltw.quantizer import twin
from codec.ltw.quantizer.csf import band_weights
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.transform.layout import HH, HL, LH, LL, layout_of
from metrics.core.errors import InputError

LAYOUT = layout_of(96, 80)
LOW, DETAILS = LAYOUT.bands[0].span, slice(LAYOUT.bands[1].start, None)
# Sixteenths are exact in float32, and many of them fall on the very edge of an interval.
COEFFICIENTS = (np.random.default_rng(3).laplace(0, 300, LAYOUT.size).round() / 16).astype(np.float32)
EXACT = COEFFICIENTS[DETAILS].astype(np.float64)


def through(ltw, **params):
    """The indices, and the coefficients rebuilt from them."""
    checked = ltw.check(params)
    settings = Settings.of(checked)
    quantizer = settings.quantizer(settings.step)
    indices, (edges, widths) = np.empty(LAYOUT.size, np.int32), np.empty((2, LAYOUT.size), np.float32)
    quantizer.quantize(LAYOUT, COEFFICIENTS, indices)
    quantizer.lower_edges(LAYOUT, indices, edges)
    quantizer.widths(LAYOUT, indices, widths)
    return indices, edges + checked["delta"] * widths


def test_usq_is_equations_1_and_2(ltw):
    indices, rebuilt = through(ltw, step=8, quantizer="usq")
    assert np.array_equal(indices[DETAILS], np.sign(EXACT) * np.floor(abs(EXACT) / 8 + 0.5))
    assert np.array_equal(rebuilt[DETAILS], 8 * indices[DETAILS])


def test_usdzq_is_equations_3_and_4(ltw):
    indices, rebuilt = (values[DETAILS] for values in through(ltw, step=8, quantizer="usdzq"))
    assert np.array_equal(indices, np.sign(EXACT) * np.floor(abs(EXACT) / 8))
    assert np.array_equal(rebuilt, np.sign(indices) * (abs(indices) + 0.5) * 8)


@pytest.mark.parametrize(("xi", "rho"), [(-1.5, 0), (-0.25, 0), (0.375, 0), (1, 0), (-0.25, 0.5), (0.5, 0.5)])
@pytest.mark.parametrize("delta", [0, 0.4, 1])
def test_the_variable_dead_zone_matches_the_twin(ltw, xi, rho, delta):
    indices, rebuilt = through(ltw, step=4, xi=xi, rho=rho, delta=delta)
    assert np.array_equal(indices[DETAILS], twin.quantize(EXACT, 4, xi, rho))
    np.testing.assert_allclose(rebuilt[DETAILS], twin.dequantize(indices[DETAILS], 4, xi, delta, rho), atol=1e-4)
    assert np.array_equal(indices[DETAILS] == 0, (abs(EXACT) < (1 - xi - rho) * 4) | (EXACT == 0))


@pytest.mark.parametrize("rplanes", [2, 3, 5])
def test_the_two_stage_quantizer_is_a_dead_zone(ltw, rplanes):
    indices, _ = through(ltw, q=0.5, rplanes=rplanes)
    assert np.array_equal(indices[DETAILS], twin.quantize_in_two_stages(EXACT, 0.5, rplanes))


def test_two_dropped_planes_are_xi_0_375(ltw, crops):
    assert np.array_equal(twin.quantize_in_two_stages(EXACT, 2, 2), twin.quantize(EXACT, 16, 0.375))
    assert ltw.encode(crops["grey"], {"q": 1.7}) == ltw.encode(crops["grey"], {"step": 13.6, "xi": 0.375})


@pytest.mark.parametrize("csf", ["2013", "2017"])
def test_bands_are_weighted_but_ll_is_only_rounded(ltw, csf):
    indices, rebuilt = through(ltw, step=7.3, csf=csf, xi=0.1, delta=0.9)
    weights = np.repeat(band_weights(LAYOUT, csf), np.diff(LAYOUT.edges))[DETAILS]
    assert np.mean(indices[DETAILS] != twin.quantize(EXACT * weights, 7.3, 0.1)) < 1e-3
    np.testing.assert_allclose(rebuilt[DETAILS] * weights, twin.dequantize(indices[DETAILS], 7.3, 0.1, 0.9), 1e-5)
    assert np.array_equal(rebuilt[LOW], np.sign(COEFFICIENTS[LOW]) * np.floor(abs(COEFFICIENTS[LOW]) + 0.5))


@pytest.mark.parametrize(
    ("csf", "printed"),
    [
        ("2013", {(1, LH): 1.1795, (1, HH): 1.0, (1, HL): 1.7873, (6, HL): 3.158, (6, LL): 1.0}),
        ("2017", {(1, LH): 1.8087, (2, HH): 2.2772, (1, HL): 1.2908, (6, LH): 2.7694, (6, LL): 1.0}),
    ],
)
def test_weights_follow_the_printed_columns(csf, printed):
    weights = dict(zip(((b.level, b.orientation) for b in LAYOUT.bands), band_weights(LAYOUT, csf), strict=True))
    assert {band: weights[band] for band in printed} == printed


def test_a_step_too_small_for_the_coder_is_refused():
    with pytest.raises(CodecError, match="step of 1e-06 is too small"):
        Quantizer(1e-6, 0.25, "none").quantize(LAYOUT, COEFFICIENTS, np.empty(LAYOUT.size, np.int32))


def test_defaults(ltw):
    assert ltw.check({"step": 8}) == {
        "step": 8.0, "bpp": None, "q": None, "rplanes": None, "xi": 0.25, "delta": 0.4, "rho": 0.0,
        "quantizer": None, "csf": "none", "sign_coding": True, "predictor": None, "predictor_file": None,
        "two_contexts": False,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"quantizer": "usq"}, {"xi": 0.5, "delta": 0.5}),
        ({"quantizer": "usdzq", "xi": 0}, {"xi": -0.0, "delta": 0.5}),
        ({"csf": 2017, "step": 4}, {"csf": "2017", "step": 4.0}),
        ({"q": 2}, {"q": 2.0, "rplanes": 2, "xi": 0.375}),
    ],
)
def test_equal_settings_check_equal(ltw, one, other):
    assert repr(ltw.check(one)) == repr(ltw.check(other)) == repr(ltw.check(ltw.check(one)))


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"step": 4, "bpp": 1}, "step and bpp each set the rate"),
        ({"quantizer": "usq", "xi": 0.3}, "means xi = 0.5, but xi is 0.3"),
        ({"quantizer": "usq", "rho": 0.5}, "means rho = 0"),
        ({"quantizer": "usq", "q": 1}, "two quantizers"),
        ({"q": 1, "rplanes": 3, "xi": 0.375}, "means xi = 0.1875"),
        ({"xi": 0.75, "rho": 0.5}, "at most 1"),
    ],
)
def test_conflicts_are_named(ltw, params, cause):
    with pytest.raises(InputError, match=cause):
        ltw.check(params)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("step", 0), ("step", float("nan")), ("step", float("inf")), ("step", True), ("step", "8"), ("bpp", -1),
        ("xi", 1.01), ("delta", -0.1), ("csf", 2015), ("rplanes", 1), ("rplanes", 2.5), ("zeta", 1),
    ],
)  # fmt: skip
def test_bad_values_are_refused(ltw, name, value):
    with pytest.raises(ValidationError, match=name):
        ltw.check({name: value})
