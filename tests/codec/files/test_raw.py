import numpy as np
import pytest

from codec.files.raw import Geometry
from evalpipe import InputError, read_image, write_image
from pipeline.images.files import read_described


@pytest.mark.parametrize(
    ("name", "size", "pixel_format"),
    [
        ("name_1920x1080_10bit_420", (1920, 1080), "yuv420p10le"),
        ("BasketballPass_416x240_50", (416, 240), "yuv420p"),
        ("Tango2_3840x2160_60fps_10bit_420", (3840, 2160), "yuv420p10le"),
        ("sc_map_1280x720_60_8bit_444", (1280, 720), "yuv444p"),
        ("Market3_1920x1080p_50_10b_pq_709_ct2020_420_rev1", (1920, 1080), "yuv420p10le"),
        ("EBUHorse_1920x1080_50_10_422", (1920, 1080), "yuv422p"),
        ("00001_TE_2096x1400_yuv444p10le", (2096, 1400), "yuv444p10le"),
        ("kodim01-768X512-P420-12bits", (768, 512), "yuv420p12le"),
        ("shot.420x444.10-bit.i422", (420, 444), "yuv422p10le"),
        ("img_400_64x48_420p10", (64, 48), "yuv420p10le"),
        ("img_444_64x48", (64, 48), "yuv444p"),
        ("grey_cat_64x48_400frames", (64, 48), "yuv420p"),
        ("depth_64x48_gray16le", (64, 48), "gray16le"),
        ("foreman_cif", (352, 288), "yuv420p"),
        ("crowd_run_1080p50", (1920, 1080), "yuv420p"),
    ],
)
def test_names(name, size, pixel_format):
    geometry = Geometry.in_name(name)
    assert (geometry.size, geometry.pixel_format.name) == (size, pixel_format)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a_64x48.yuv", bytes(9216), ["9,216 bytes", "has 4,608", "64x48 yuv420p10le", "64x48 yuv444p", "2 frames"]),
        ("a_64x48.yuv", bytes(5000), ["has 4,608", "yuv422p 6,144"]),
        ("a.yuv", bytes(152_064), ["does not give its size", "352x288 yuv420p"]),
        ("a_2x2_10bit.yuv", b"\x80" * 12, ["up to 32896", "big-endian"]),
        ("a_2x2_nv12.yuv", bytes(6), ["nv12", "planar"]),
        ("a_2x2.yuv", b"", ["0 bytes"]),
        ("a.y4m", b"YUV4MPEG2 W2 H2\n" + (b"FRAME\n" + bytes(6)) * 2, ["more than one frame"]),
    ],
)
def test_refusals(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as refusal:
        read_image(tmp_path / name)
    assert all(word in str(refusal.value) for word in [name, *words]), refusal.value


@pytest.mark.parametrize("name", ["gray", "gray12le", "yuv420p", "yuv422p10le", "yuv444p16le"])
def test_planes_of_odd_sides_are_read_and_written_as_they_are(tmp_path, name):
    own = Geometry.given(None, name).pixel_format
    content = np.random.default_rng(0).integers(0, own.peak + 1, own.frame_bytes(7, 5) // (1 + (own.bits > 8)))
    (tmp_path / f"7x5_{name}.yuv").write_bytes(content.astype("<u2" if own.bits > 8 else "u1").tobytes())
    write_image(tmp_path / "a.y4m", read_image(tmp_path / f"7x5_{name}.yuv").picture)
    picture = read_image(tmp_path / "a.y4m").picture
    assert picture.pixel_format.name == name and picture.arrays[0].shape == (5, 7)
    assert np.array_equal(np.concatenate([array.ravel() for array in picture.arrays]), content)


def test_the_name_counts_before_what_is_given_unless_it_does_not_fit(tmp_path):
    for name, width in (("a_4x6.yuv", 4), ("a_8x8.yuv", 6), ("a.yuv", 6)):
        (tmp_path / name).write_bytes(bytes(36))
        image = read_described(tmp_path / name, None, Geometry((6, 4)))
        assert (image.picture.width, bool(image.notes)) == (width, name != "a.yuv")
