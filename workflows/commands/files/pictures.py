"""Images that are named on the command line."""

from pathlib import Path
from typing import TYPE_CHECKING

from workflows.render.console import note

if TYPE_CHECKING:
    from codec.files.raw import Geometry
    from metrics.core.picture import Picture


def read_picture(path: Path, background: str | None, geometry: "Geometry | None" = None) -> "Picture":
    """What was noticed about it is said aloud."""
    from codec.files.raw import Geometry
    from pipeline.images.files import parse_background, read_described

    image = read_described(path, None if background is None else parse_background(background), geometry or Geometry())
    for remark in image.notes:
        note(f"note: {path} {remark}")
    return image.picture


def read_pair(paths: tuple[Path, Path], background: str | None, given: "Geometry") -> list["Picture"]:
    """What is not known of a raw file is taken from the reference."""
    from codec.files.raw import Geometry
    from metrics.core.yuv.picture import YuvPicture

    reference = read_picture(paths[0], background, given)
    known = Geometry((reference.width, reference.height))
    if isinstance(reference, YuvPicture):
        known = Geometry.of(reference.width, reference.height, reference.pixel_format)
    if paths[1].suffix.lower() == ".yuv":
        given = given.over(Geometry.in_name(paths[1].stem)).over(known)
    return [reference, read_picture(paths[1], background, given)]
