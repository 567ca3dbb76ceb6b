import numpy as np
import pytest

from evalpipe import Picture, PixelFormat, YuvPicture, get_codec, read_image
from metrics.core.misreadings import misreading


@pytest.fixture(scope="module", params=["coffee", "astronaut", "chelsea"])
def photo(request, photos):
    return Picture(read_image(photos / f"{request.param}.png").picture.samples[20:220, 150:421], 255)


def coded(picture, name="jpeg", **given):
    codec = get_codec(name)
    return codec.decode(codec.encode(picture, codec.check(given)), codec.check(given))


def reread(picture, written, read, order=(0, 1, 2)):
    planes = YuvPicture.from_picture(picture, PixelFormat("444", **written)).arrays
    return YuvPicture([planes[i] for i in order], PixelFormat("444", **read)).samples


FAULTS = {
    "stretched": lambda x: reread(x, {"range": "full"}, {}),
    "squeezed": lambda x: reread(x, {}, {"range": "full"}),
    "another matrix": lambda x: reread(x, {"matrix": "bt601"}, {}),
    "Cb and Cr swapped": lambda x: reread(x, {}, {}, (0, 2, 1)),
    "swapped, to BGR": lambda x: x.samples[..., ::-1],
    "1 right": lambda x: np.roll(x.samples, 1, 1),
    "3 left and 8 down": lambda x: np.roll(x.samples, (8, -3), (0, 1)),
    "upside down": lambda x: x.samples[::-1],
    "is grey": lambda x: np.dstack([x.luma().samples] * 3),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_in_rgb_and_in_planes(photo, fault):
    faulty = Picture(FAULTS[fault](coded(photo, quality=97, subsampling=444)), 255)
    assert fault in misreading(photo, faulty)
    planes = [YuvPicture.from_picture(one, PixelFormat()) for one in (photo, faulty)]
    assert fault in misreading(planes[0], planes[1].at_depth(10))


def test_full_range_planes_that_were_stretched_to_ten_bits(photo):
    own = PixelFormat(range="full")
    planes = YuvPicture.from_picture(photo, own)
    deep = [
        np.rint(plane * (1023 / 255)).astype(int) if i == 0 else plane.astype(int) << 2
        for i, plane in enumerate(planes.arrays)
    ]
    assert "was stretched to its greater depth" in misreading(
        planes, YuvPicture(deep, PixelFormat(bits=10, range="full"))
    )


def test_honest_codecs_are_not_suspected(photo):
    decoded = [coded(photo, quality=quality) for quality in (1, 5, 30, 100)]
    decoded += [coded(photo, "webp", quality=quality) for quality in (0, 100)]
    decoded += [coded(photo, "jpeg2000", bpp=bpp) for bpp in (0.03, 0.2, 8.0)]
    decoded += [Picture(photo.samples // step * step, 255) for step in (1, 2, 16, 128)]
    assert [misreading(photo, one) for one in decoded] == [None] * len(decoded)
    assert [misreading(photo.luma(), one.luma()) for one in decoded] == [None] * len(decoded)


def test_nor_are_flat_pictures():
    for level in (0, 20, 255):
        flat = Picture(np.full((40, 50, 3), level), 255)
        assert misreading(flat, coded(flat, quality=3)) is None
