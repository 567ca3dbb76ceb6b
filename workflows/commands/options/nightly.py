"""The options that `nightly` adds to those of `run`. `schedule` passes them on."""

from pathlib import Path
from typing import Annotated

import typer

BaselineOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The baseline, in place of the study's. By default it is in the result folder."),
]
CodecCheckoutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The codec's git checkout, whose commit is recorded with each night.")
]
