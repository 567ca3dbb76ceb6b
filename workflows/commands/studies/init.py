"""`evalpipe init`."""

import glob
import json
import os
import re
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from metrics.core.errors import InputError
from workflows.render.console import printable
from workflows.studies.bundled import DEFAULT_FILE

_PHOTOS = Path(__file__).parents[2] / "photos"
_SAMPLE = 12
_STUDY = """\
# An evalpipe study. `evalpipe run` computes what is not stored yet, prints the BD table and writes the report.
name = {name}

# Files, folders (searched recursively) or globs, relative to this file.{photos}
images = {images}
# test_images = ["held_out/"]     # parameters tuned on `images` are tried on these

{metrics:<34}# also ssim, psnr_hvs_m and others, or your own as module:name
{color:<34}# "ycbcr" codes colour, and "luma" only grey
anchor = "jpeg"                   # the label that the others are compared with

# Each table is a label: a codec, and the settings that move along its R/D curve.
[codecs.jpeg]
codec = "jpeg"                    # also jpeg2000, htj2k, webp, avif, jxl and ltw
quality = [10, 20, 35, 55, 75, 90]

[codecs.jpeg2000]
codec = "jpeg2000"
bpp = [0.125, 0.25, 0.5, 1, 2, 3]

[codecs.webp]
codec = "webp"
quality = [5, 20, 45, 70, 85, 95]

# Your own encoder and decoder. These are argument lists, and no shell reads them.
# {{input}} and {{output}} are image files, and any other key of the table is a placeholder too.
# [codecs.mine]
# codec = "command"
# encode = ["cwebp", "-quiet", "-q", "{{quality}}", "{{input}}", "-o", "{{stream}}"]
# decode = ["dwebp", "-quiet", "{{stream}}", "-ppm", "-o", "{{output}}"]
# input_format = "ppm"            # "png" is the default, but writing it would be most of the decoding time
# quality = [5, 20, 45, 70, 85, 95]

# Other lists and ranges multiply into a grid, and the report gives its best setting.
# [codecs.tuned]
# codec = "ltw"                   # with no `step`, each curve gets a ladder from 0.05 to 3 bpp
# xi = {{ from = 0, to = 0.5, by = 0.1 }}
# delta = [0.4, 0.5]

# [bd]
# method = "pchip"                # or "akima", or "cubic"
# rate_range = [0.25, 2]          # in bpp; the whole overlap if left out
# decibels = true                 # compare SSIM and MS-SSIM as -10 log10(1 - score)
"""


def _toml(value: str | list[str]) -> str:
    """JSON's strings are TOML's, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _from_folder(pattern: str, folder: Path) -> str:
    """A path of the command line, as a study in `folder` names it."""
    from pipeline.images.discovery import find_images
    from pipeline.images.manifests import SET_NAMES

    path = Path(pattern).expanduser()
    if pattern in SET_NAMES and not path.exists():
        return pattern
    find_images([str(path)], Path.cwd())  # It refuses a path with no images.
    if path.is_absolute():
        return str(path)
    back = os.path.relpath(Path.cwd(), folder.resolve())
    return str(Path(back if path.exists() else glob.escape(back)) / path)


def _in_color(patterns: list[str]) -> set[bool]:
    """Whether each of a sample of the images is. If none can be read, they are taken to be."""
    from pipeline.images.datasets import load_set
    from pipeline.images.discovery import find_images
    from pipeline.images.files import read_image
    from pipeline.images.manifests import SET_NAMES

    paths: list[Path] = []
    for pattern in patterns:
        is_set = pattern in SET_NAMES and not Path(pattern).exists()
        paths += (
            [path for _, path in load_set(pattern).files]
            if is_set
            else [one.path for one in find_images([pattern], Path.cwd())]
        )
    found = set()
    for path in paths[:: max(len(paths) // _SAMPLE, 1)]:
        with suppress(InputError):
            found.add(read_image(path, background=(255, 255, 255)).picture.channels == 3)
    return found or {True}


def _name(file: Path) -> str:
    words = file.resolve().parent.name if file.name == DEFAULT_FILE.name else file.stem
    return "-".join(re.findall(r"[^\W_]+", words))[:60].rstrip("-") or "study"


def command(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = DEFAULT_FILE,
    images: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH", help="A file, folder, glob or named set. Repeatable. By default the demo's photos."
        ),
    ] = None,
) -> None:
    """Write a commented study that runs as it is. An existing file is never overwritten."""
    if file.is_dir():
        file /= DEFAULT_FILE
    patterns = [_from_folder(pattern, file.parent) for pattern in images] if images else [str(_PHOTOS)]
    colored = _in_color(images or patterns)
    text = _STUDY.format(
        metrics=f"metrics = {_toml(['psnr', *['psnr_rgb'] * (colored == {True}), 'ms_ssim'])} ",
        color=f"color = {_toml('ycbcr' if True in colored else 'luma')}",
        name=_toml(_name(file)),
        images=_toml(patterns),
        photos="" if images else " These are the demo's: put yours here.",
    )
    try:
        content = text.encode()
    except UnicodeEncodeError:
        raise InputError("a study file cannot hold a path that is not valid UTF-8. Rename the folder.") from None
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.open("xb") as written:
            written.write(content)
    except FileExistsError:
        raise InputError(f"{file}: it exists already, and is left as it is. Name another file.") from None
    run = ["evalpipe", "run", *([] if file == DEFAULT_FILE else [str(file)])]
    print(printable(f"Wrote {file}. Next: {shlex.join(run)}"))
