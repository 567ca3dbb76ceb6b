"""The identity of an image's content, whatever its name and file format."""

import hashlib

from metrics.core.picture import Picture
from metrics.core.yuv.picture import YuvPicture


def pixel_digest(picture: Picture) -> str:
    """The SHA-256, in hex, of a picture's shape, peak and samples. Stored results and manifests rely on this layout."""
    if isinstance(picture, YuvPicture):
        return hashlib.sha256(
            " ".join([str(picture.pixel_format), *map(pixel_digest, picture.planes)]).encode()
        ).hexdigest()
    digest = hashlib.sha256(f"{picture.width}x{picture.height}x{picture.channels}/{picture.peak}\n".encode())
    digest.update(picture.samples.astype(picture.samples.dtype.newbyteorder("<"), copy=False).data)
    return digest.hexdigest()
