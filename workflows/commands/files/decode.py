"""`evalpipe decode`: an ltw stream to an image."""

from pathlib import Path
from typing import Annotated

import typer

from metrics.core.errors import InputError
from pipeline.aside import check_target
from workflows.render.console import printable


def command(
    stream: Annotated[Path, typer.Argument(help="A file that `evalpipe encode` wrote.")],
    image: Annotated[Path, typer.Argument(help="The image to write: .png, .pgm, .ppm, .pnm, .tif or .bmp.")],
) -> None:
    """Decode an ltw stream. The stream holds all of its parameters."""
    from codec.ltw.decoder import decode
    from codec.ltw.stream import read_stream
    from pipeline.images.files import write_image

    check_target(stream, image)
    try:
        with stream.open("rb") as file:
            picture = decode(read_stream(file))
    except InputError as error:
        raise InputError(f"cannot decode {stream}: {error}") from None
    write_image(image, picture)
    kind = "grey" if picture.channels == 1 else "RGB"
    print(printable(f"{image}: {picture.width}x{picture.height}, {kind}, {picture.bit_depth}-bit"))
