import csv
import subprocess

import imagecodecs
import numpy as np
import pytest
from pydantic import ValidationError

from codec.base import CodecError, Point
from codec.layout import with_peak
from codec.registry import get_codec
from metrics.core.picture import Picture
from metrics.registry import get_metric
from pipeline.images.files import read_image, write_image

NAMES = ["jpeg", "jpeg2000", "htj2k", "webp", "avif", "jxl"]
DEEPEST = {"jpeg": 12, "jpeg2000": 16, "htj2k": 16, "webp": 8, "avif": 12, "jxl": 16}
LOSSLESS = {
    "jpeg2000": {"wavelet": "5/3", "bpp": 1e6},
    "htj2k": {"step": 0},
    "webp": {"lossless": True},
    "jxl": {"distance": 0, "effort": 3},
}


@pytest.fixture(scope="module")
def photo(photos):
    return Picture(read_image(photos / "chelsea.png").picture.samples[60:156, 120:248], 255)


def code(name, picture, **given):
    codec = get_codec(name)
    params = codec.check(given)
    stream = codec.encode(picture, params)
    decoded = codec.decode(stream, params)
    assert (decoded.samples.shape, decoded.peak) == (picture.samples.shape, picture.peak)
    return stream, decoded


def psnr(a, b):
    return 10 * np.log10(a.peak**2 / max(np.mean((a.samples.astype(float) - b.samples) ** 2), 1e-9))


def noise(shape, peak):
    return Picture(np.random.default_rng(0).integers(0, peak + 1, shape), peak)


def test_jpeg2000_reproduces_the_reference_figures(shared):
    with (shared / "reference/openjpeg_kodak.csv").open() as file:
        rows = list(csv.DictReader(file))[::11]
    assert len(rows) > 8
    for row in rows:
        luma = read_image(shared / f"data/kodak/{row['image']}.png").picture.luma()
        stream, decoded = code("jpeg2000", luma, bpp=float(row["target_bpp"]))
        assert 8 * len(stream) / luma.samples.size == pytest.approx(float(row["bpp"]), abs=1e-6)
        assert psnr(luma, decoded) == pytest.approx(float(row["psnr"]), abs=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_the_default_rates_give_a_rising_curve_for_grey(name, photo):
    codec = get_codec(name)
    [(key, values)] = codec.default_rates.items()
    assert key == codec.rate_parameters[0]
    grid = [codec.check({key: value}) for value in values[::2]]
    points = list(codec.sweep(photo.luma(), grid, [get_metric("psnr")]))
    assert all(isinstance(point, Point) for point in points)
    quality = [point.scores.values["psnr"] for point in sorted(points, key=lambda point: point.size_bytes)]
    assert quality == sorted(quality)
    assert quality[0] < 29 < 38 < quality[-1]
    assert codec.cost(grid[0]) > 0
    assert imagecodecs.__version__ in codec.version(grid[0])
    assert all(field.description for field in codec.parameters.model_fields.values())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (1, 40), (1, 40, 3), (40, 1), (3, 40, 3), (40, 3), (33, 35, 3)])
def test_flat_black_and_noisy_pictures_of_odd_sizes(name, shape):
    fine = {"jpeg": {"quality": 100, "subsampling": 444}, "jpeg2000": {"bpp": 5000}}.get(name, {})
    for level in (0, 100, 255):
        flat = Picture(np.full(shape, level), 255)
        assert psnr(flat, code(name, flat, **fine)[1]) > 35
    assert psnr(noise(shape, 255), code(name, noise(shape, 255), **fine)[1]) > 11


@pytest.mark.parametrize("name", ["jpeg2000", "htj2k", "avif", "jxl"])
@pytest.mark.parametrize("grey", [True, False])
@pytest.mark.parametrize("peak", [1000, 4095])
def test_the_same_picture_at_a_greater_depth_codes_alike(name, grey, peak, photo):
    picture = photo.luma() if grey else photo
    deep = with_peak(picture, peak)
    (stream, decoded), (deep_stream, deep_decoded) = code(name, picture), code(name, deep)
    assert len(deep_stream) == pytest.approx(len(stream), rel=0.08)
    assert psnr(deep, deep_decoded) == pytest.approx(psnr(picture, decoded), abs=0.6)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("bits", [4, 10, 16])
def test_each_depth_is_coded_or_refused(name, bits, photo):
    picture = with_peak(Picture(photo.samples[:48, :48], 255), 2**bits - 1)
    if bits > DEEPEST[name]:
        with pytest.raises(CodecError, match=f"at most {DEEPEST[name]} bits a sample, and this image has {bits}"):
            code(name, picture)
    else:
        assert psnr(picture, code(name, picture, **({"bpp": 3} if name == "jpeg2000" else {}))[1]) > 27


@pytest.mark.parametrize("name", LOSSLESS)
@pytest.mark.parametrize("shape", [(16, 24), (9, 600, 3)])
@pytest.mark.parametrize("bits", [1, 8, 10, 12, 13, 16])
def test_lossless_modes(name, shape, bits):
    picture = noise(shape, 2 ** min(bits, DEEPEST[name]) - 1)
    assert np.array_equal(code(name, picture, **LOSSLESS[name])[1].samples, picture.samples)


@pytest.mark.parametrize(("name", "given"), [("jpeg2000", {}), ("htj2k", {}), ("htj2k", {"step": 0})])
def test_openjpegs_own_decoder_sees_a_true_ten_bit_stream(name, given, photo, program, tmp_path):
    picture = with_peak(photo.luma(), 1023)
    stream, decoded = code(name, picture, **given)
    (tmp_path / "a.j2k").write_bytes(stream)
    command = [program("opj_decompress"), "-i", "a.j2k", "-o", "a.pgm"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = read_image(tmp_path / "a.pgm").picture
    assert theirs.peak == 1023
    assert psnr(theirs, decoded) > 70


def test_htj2k_clips_overshoot():
    edges = Picture(255 * (np.indices((64, 64)).sum(axis=0) // 9 % 2), 255)
    decoded = code("htj2k", edges, step=0.05)[1]
    assert np.abs(decoded.samples.astype(int) - edges.samples).max() < 60


def test_streams_name_no_encoder(photo):
    assert b"OpenJPH" not in code("htj2k", photo)[0]
    (signed, decoded), (bare, same) = code("jpeg2000", photo), code("jpeg2000", photo, comment=False)
    assert len(signed) - len(bare) == 39
    assert np.array_equal(decoded.samples, same.samples)


@pytest.mark.parametrize("name", ["jpeg", "jpeg2000", "htj2k", "avif", "jxl"])
def test_grey_is_coded_as_grey(name, photo):
    codec = get_codec(name)
    assert codec.decode(bytes(code(name, photo.luma())[0]), codec.check({})).channels == 1


def test_webp_keeps_black_and_white_and_agrees_with_cwebp(photo, program, tmp_path):
    ramp = Picture(np.tile(np.arange(256).repeat(16), (16, 1)), 255)
    decoded = code("webp", ramp, quality=100)[1]
    assert (decoded.samples.min(), decoded.samples.max()) == (0, 255)
    assert psnr(ramp, decoded) > 48
    write_image(tmp_path / "a.png", photo.luma())
    subprocess.run([program("cwebp"), "-quiet", "-q", "60", "a.png", "-o", "a.webp"], cwd=tmp_path, check=True)
    assert len(code("webp", photo.luma(), quality=60)[0]) == pytest.approx((tmp_path / "a.webp").stat().st_size, 0.02)
    with pytest.raises(CodecError, match="at most 16,383"):
        code("webp", noise((1, 16384), 255))


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        *[("jpeg", *pair) for pair in [("subsampling", "4:2:2"), ("optimize", False), ("progressive", True)]],
        *[("jpeg2000", *pair) for pair in [("wavelet", "5/3"), ("levels", 0), ("code_block", 16.0)]],
        ("jpeg2000", "color_transform", False),
        *[("htj2k", *pair) for pair in [("levels", 2), ("color_transform", False)]],
        ("webp", "method", 0),
        *[("avif", *pair) for pair in [("speed", 10), ("subsampling", 420), ("tune", "psnr")]],
        ("jxl", "effort", 2),
    ],
)
def test_each_setting_reaches_the_encoder(name, key, value, photo):
    stream, decoded = code(name, photo, **{key: value})
    assert stream != code(name, photo)[0]
    assert psnr(photo, decoded) > 15


def test_numbers_are_normalised_and_checked():
    assert repr(get_codec("jpeg").check({"quality": 20.0})["quality"]) == "20"
    assert repr(get_codec("jpeg2000").check({"bpp": 1})["bpp"]) == "1.0"
    for name, given in [("jpeg", {"quality": 20.5}), ("jpeg", {"quality": True}), ("htj2k", {"step": 1e-6})]:
        with pytest.raises(ValidationError):
            get_codec(name).check(given)
