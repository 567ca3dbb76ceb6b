"""The planes that a metric which is defined on YCbCr gets of an RGB or grey picture."""

from metrics.core.picture import Picture
from metrics.core.yuv.format import PixelFormat
from metrics.core.yuv.picture import YuvPicture


def studio_planes(picture: Picture) -> YuvPicture:
    """Limited-range BT.709 without subsampling, of 8 bits, or of 10 for a deeper picture."""
    bits = 8 if picture.bit_depth <= 8 else 10
    return YuvPicture.from_picture(
        picture, PixelFormat("444" if picture.channels == 3 else "400", bits, "bt709", "limited")
    )
