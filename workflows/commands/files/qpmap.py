"""`evalpipe qpmap`: an image's visual weights and QP offsets, block by block."""

from pathlib import Path
from typing import Annotated

import typer

from metrics.core.errors import InputError
from workflows.commands.files.pictures import read_picture
from workflows.render.console import note, print_table

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def command(
    image: Annotated[Path, typer.Argument(help="The original image.")],
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each block's weight, lambda factor and QP offset here.")
    ] = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the QP offsets beside the image: .png, .svg or .pdf.")
    ] = None,
    block: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="The side of a block. Default: WPSNR's, 28 at 768x512 and 64 at HD."),
    ] = None,
    background: Annotated[
        str | None, typer.Option(metavar="R,G,B", help="Flatten a transparent image on this colour, from 0 to 255.")
    ] = None,
) -> None:
    """Show how perceptual QP adaptation would spread the QP over an image."""
    from pipeline.aside import check_target, write_file
    from workflows.commands.files.qp_figures import QpMap

    if picture and picture.suffix.lower() not in _PICTURE_SUFFIXES:
        raise InputError(f"cannot write {picture}: give it one of the extensions {', '.join(_PICTURE_SUFFIXES)}.")
    if csv and picture and csv.resolve() == picture.resolve():
        raise InputError(f"--csv and --picture both name {csv}. Give each a file of its own.")
    for target in filter(None, (csv, picture)):
        check_target(image, target)

    qp_map = QpMap(read_picture(image, background), block)
    print_table(("quantity", "value"), qp_map.summary(), text_columns=2)
    if csv:
        write_file(csv, qp_map.csv().encode())
    if picture:
        write_file(picture, qp_map.drawing(image.name, picture.suffix.lower()[1:]))
    if not csv and not picture:
        note("For the map itself, give --csv FILE or --picture FILE.")
