import numpy as np
import pytest
import pywt
from PIL import Image

from metrics.core.errors import InputError
from metrics.core.lifting import twin
from metrics.core.lifting.transform import ALONG, DOWN, Predictors, Pyramid, analyse, subband_weights, synthesise
from metrics.core.picture import Picture
from metrics.saliency.metric import Masking, SaliencyError, SubbandSaliencyError, masking_map

NEVER = 255


def steps(shape, peak=255, seed=0):
    """Flat patches with a little noise, on which all four predictors are chosen."""
    random = np.random.default_rng(seed)
    rows, columns = (np.cumsum(random.random(length) < 0.08) for length in shape)
    patches = random.integers(0, peak - 3, (rows[-1] + 1, columns[-1] + 1))
    return (patches[rows][:, columns] + random.integers(0, 4, shape)).astype(float)


@pytest.fixture(scope="module")
def camera(photos):
    return Picture(np.asarray(Image.open(photos / "camera.png"))[60:252, 150:406], 255)


@pytest.mark.parametrize("axis", [DOWN, ALONG])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (5, 1), (60, 71)])
def test_the_kernels_match_their_twins(shape, axis):
    means, predictors = steps(shape), Predictors(255)
    predicted = predictors.predict(means, 1, axis, shape)
    lines, reaches, predicted = (np.moveaxis(a, axis, 1) for a in (means, predictors.reaches[1, axis], predicted))
    for line, own, values in zip(lines, reaches, predicted, strict=True):
        assert np.array_equal(own, twin.choose(line, 16))
        assert np.array_equal(values, twin.predict(line, own))
    assert shape != (60, 71) or set(reaches.flat) == {0, 1, 2, 3}


@pytest.mark.parametrize("reach", [1, 2])
def test_the_taps_are_those_of_the_cdf_wavelets(reach):
    low = np.array(pywt.Wavelet(f"bior1.{2 * reach + 1}").dec_lo) * np.sqrt(2)
    assert twin.TAPS[reach] == pytest.approx(low[::2])


def test_seven_taps_are_exact_up_to_degree_six():
    x = np.linspace(-1, 1, 32)[None]
    inside = [np.abs(analyse(x**degree, Predictors(255, NEVER))[-3][0, 3:-3]).max() for degree in (6, 7)]
    assert inside[0] < 1e-14
    assert inside[1] > 1e-7


def test_predictors_shrink_beside_an_edge_and_leave_no_ringing():
    plane, predictors = np.repeat([[10.0, 200.0]], 16, axis=1), Predictors(255)
    assert not analyse(plane, predictors)[-3].any()
    assert predictors.reaches[1, ALONG][0, 4:12].tolist() == [3, 2, 1, 0, 0, 1, 2, 3]
    assert np.count_nonzero(analyse(plane, Predictors(255, NEVER))[-3]) == 6


@pytest.mark.parametrize("peak", [255, 65535])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (9, 1), (2, 2), (3, 5), (64, 64), (67, 131), (200, 3)])
def test_reconstruction_is_exact_with_no_side_information(shape, peak):
    plane = steps(shape, peak)
    bands = analyse(plane, Predictors(peak))
    assert sum(band.size for band in bands) == plane.size
    assert np.array_equal(synthesise(bands, Predictors(peak)), plane)


def test_the_decoder_repeats_the_closed_loop_bit_for_bit():
    plane, sent, encoder, decoder = steps((77, 90)), {}, Predictors(255), Predictors(255)
    rebuilt = Pyramid(plane).code(encoder, lambda number, band: sent.setdefault(number, 7.3 * np.rint(band / 7.3)))
    assert np.array_equal(synthesise([sent[number] for number in range(len(sent))], decoder), rebuilt)
    assert all(np.array_equal(decoder.reaches[key], reaches) for key, reaches in encoder.reaches.items())
    original = Predictors(255)
    analyse(plane, original)
    assert not np.array_equal(original.reaches[1, ALONG], encoder.reaches[1, ALONG])


def test_weights_are_the_mean_energies_of_the_synthesis_functions():
    predictors = Predictors(255)
    bands = analyse(steps((64, 64), seed=3), predictors)
    weights = subband_weights(bands, predictors)
    for number in (10, 11, 12):
        energies = []
        for place in range(bands[number].size):
            impulse = [np.zeros_like(band) for band in bands]
            impulse[number].flat[place] = 1
            energies.append(np.square(synthesise(impulse, predictors)).sum())
        assert weights[number] == pytest.approx(np.mean(energies), rel=0.08)


def test_weights_depend_on_the_image():
    def finest(plane):
        predictors = Predictors(255)
        return subband_weights(analyse(plane, predictors), predictors)[-3:]

    seven_taps = 2 * np.square(twin.TAPS[3]).sum()
    assert finest(np.zeros((256, 256))) == pytest.approx([2 * seven_taps, 2 * seven_taps, 4], rel=0.01)
    # Stripes of 8 columns leave room for only 1 and 3 taps along the rows.
    stripes = np.tile(np.repeat([0.0, 200.0], 8), (256, 16))
    assert finest(stripes) == pytest.approx([2 * seven_taps, 2 * (2 + 2.0625) / 2, 4], rel=0.01)


def test_eq_1_predicts_the_mse_of_uncorrelated_errors(camera):
    plane, predictors, random = camera.samples.astype(float), Predictors(255), np.random.default_rng(1)
    bands = analyse(plane, predictors)
    errors = [random.uniform(-2, 2, band.shape) for band in bands]
    real = np.square(synthesise([*map(np.add, bands, errors)], predictors) - plane).sum()
    energies = [np.square(error).sum() for error in errors]
    assert np.dot(subband_weights(bands, predictors), energies) == pytest.approx(real, rel=0.05)
    assert sum(energies) < real / 10


def test_the_masking_map_is_eq_4_on_an_undecimated_haar_level(camera):
    low, details = pywt.swt2(camera.samples.astype(float), "haar", 1, norm=True)[0]
    low = np.maximum(low, 30)
    contrast = np.sqrt(2) * np.sqrt(np.square(details).sum(axis=0)) / low
    expected = np.where(contrast < 0.05, 0.02, 0.02 * (contrast / 0.05) ** 0.6) * low
    assert masking_map(camera, Masking(0.02, 0.05, 0.6, 30))[:-1, :-1] == pytest.approx(expected[:-1, :-1])


@pytest.mark.parametrize("shape", [(1, 1), (64, 64)])
@pytest.mark.parametrize("metric", [SaliencyError(), SubbandSaliencyError()], ids=["d2", "d3"])
def test_an_offset_on_a_flat_picture_scores_its_square_over_alpha(metric, shape):
    for scale in (1, 257):
        reference = Picture(np.full(shape, 200 * scale), 255 * scale)
        score = metric.prepare(reference)
        assert score(reference.samples - 3 * scale) == pytest.approx(9 / (0.01 * 200))
        assert score(reference.samples) == 0


def test_d3_estimates_d2_and_both_forgive_errors_in_texture(camera):
    noise = np.random.default_rng(2).integers(-4, 5, camera.samples.shape)
    alpha = masking_map(camera)
    d2, d3 = (metric.prepare(camera) for metric in (SaliencyError(), SubbandSaliencyError()))
    scores = []
    for where in (alpha > np.median(alpha), alpha <= np.median(alpha)):
        distorted = np.clip(camera.samples + noise * where, 0, 255).astype(np.uint8)
        scores.append((d2(distorted), d3(distorted)))
        assert d3(distorted) == pytest.approx(d2(distorted), rel=0.4)
    assert np.all(np.multiply(scores[0], 2) < scores[1])


def test_constants_are_parameters_and_part_of_the_version():
    reference = Picture(np.full((4, 4), 100), 255)
    own = SaliencyError("mine", Masking(threshold=0.02), power=1)
    assert own.prepare(reference)(reference.samples + 6) == pytest.approx(3)
    assert own.version() != SaliencyError().version()
    assert SubbandSaliencyError(edge_threshold=9).version() != SubbandSaliencyError().version()
    with pytest.raises(InputError, match="masking constants"):
        Masking(floor=0)
