import json

import numpy as np
import pytest

from codec.registry import get_codec
from metrics.core.picture import Picture
from pipeline.images.files import read_image, write_image


@pytest.fixture
def image(photos, tmp_path):
    path = tmp_path / "a photo.png"
    write_image(path, Picture(read_image(photos / "chelsea.png").picture.samples[50:171, 100:263], 255))
    return path


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ("--step 12", {"step": 12}),
        ("--step 12 --xi -0.2 --delta 0.3 --csf 2017", {"step": 12, "xi": -0.2, "delta": 0.3, "csf": "2017"}),
        ("--bpp 1 --quantizer usdzq --color ycbcr", {"bpp": 1, "xi": 0, "delta": 0.5}),
        ("--q 1.5 --rplanes 3 --no-sign-coding", {"q": 1.5, "rplanes": 3, "sign_coding": False}),
        ("--step 12 --xi 0 --rho 0.5", {"step": 12, "xi": 0.5}),
    ],
)
def test_the_commands_give_the_codecs_bytes_and_pixels(evalpipe, image, tmp_path, options, params):
    stream, decoded, ltw = tmp_path / "a.ltw", tmp_path / "out.png", get_codec("ltw")
    picture = read_image(image).picture
    expected = ltw.encode(picture if "ycbcr" in options else picture.luma(), params)
    done = evalpipe("encode", image, stream, *options.split())
    assert done.status == 0
    assert f"{len(expected):,} bytes" in done.out
    assert ("only its luma" in done.err) == ("ycbcr" not in options)
    assert stream.read_bytes() == expected
    assert evalpipe("decode", stream, decoded).status == 0
    assert np.array_equal(read_image(decoded).picture.samples, ltw.decode(expected, {}).samples)
    assert set(tmp_path.iterdir()) == {image, stream, decoded}


def test_the_printed_step_makes_the_same_stream(evalpipe, image, tmp_path):
    facts = json.loads(evalpipe("encode", image, tmp_path / "a", "--bpp", 0.8, "--json").out)
    evalpipe("encode", image, tmp_path / "b", "--step", facts["step"])
    assert 0.792 <= facts["bpp"] <= 0.8
    assert (tmp_path / "a").stat().st_size == facts["size_bytes"]
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_depth_goes_through(evalpipe, tmp_path):
    picture = Picture(np.random.default_rng(0).integers(0, 4096, (21, 17)), 4095)
    write_image(tmp_path / "in.pgm", picture)
    done = evalpipe("encode", tmp_path / "in.pgm", tmp_path / "s", "--bpp", 100)
    assert "no step brings" in done.err
    assert "17x21, grey, 12-bit" in evalpipe("decode", tmp_path / "s", tmp_path / "out.pgm").out
    assert np.array_equal(read_image(tmp_path / "out.pgm").picture.samples, picture.samples)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "Add --step or --bpp"),
        ("--step 4 --bpp 1", "only one"),
        ("--step nan", "--step"),
        ("--step -1", "--step"),
        ("--step 4 --xi 1.5", "--xi"),
        ("--step 4 --csf 2020", "--csf"),
        ("--step 4 --quantizer usq --delta 0.1", "means delta = 0.5"),
        ("--step 0.000001", "too small"),
        ("--bpp 0.001", "a photo.png: 0.001 bpp (2 bytes) cannot be reached"),
    ],
)
def test_bad_options_leave_the_old_stream(evalpipe, image, tmp_path, options, cause):
    (stream := tmp_path / "old.ltw").write_bytes(b"old")
    done = evalpipe("encode", image, stream, *options.split())
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert stream.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("target", "cause"), [("a photo.png", "it is the input"), (".", "not a regular file"), ("no/a", "No such file")]
)
def test_bad_targets_are_refused(evalpipe, image, tmp_path, target, cause):
    before = image.read_bytes()
    done = evalpipe("encode", image, tmp_path / target, "--step", 8)
    assert done.status == 2
    assert cause in done.err
    assert image.read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "cut short"),
        (lambda data: data[:-20], "cut short"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "damaged"),
        (lambda data: b"\x89PNG" + data, "not an ltw stream"),
    ],
)
def test_bad_streams_are_named_and_write_nothing(evalpipe, image, tmp_path, spoil, cause):
    evalpipe("encode", image, stream := tmp_path / "a.ltw", "--step", 8)
    stream.write_bytes(spoil(stream.read_bytes()))
    done = evalpipe("decode", stream, tmp_path / "out.png")
    assert done.status == 2
    assert f"cannot decode {stream}" in done.err
    assert cause in done.err
    assert not (tmp_path / "out.png").exists()


@pytest.mark.parametrize(
    ("length", "message"), [(b"\x10", "more than the 25 bytes"), (b"\xff\xff\xff\xff\x7f", "limit")]
)
def test_a_huge_file_is_refused_without_being_read(evalpipe, tmp_path, length, message):
    with (tmp_path / "huge.ltw").open("wb") as file:
        file.write(b"LTW\1" + length)
        file.truncate(1 << 40)
    done = evalpipe("decode", tmp_path / "huge.ltw", tmp_path / "out.png")
    assert done.status == 2
    assert message in done.err
