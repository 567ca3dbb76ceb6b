"""`evalpipe encode`: one image to an ltw stream."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from metrics.core.errors import InputError
from pipeline.aside import check_target, write_file
from workflows.commands.files.pairs import Color
from workflows.commands.files.pictures import read_picture
from workflows.render.console import note, print_json, printable, warn


class Csf(StrEnum):
    NONE = "none"
    OF_2013 = "2013"
    OF_2017 = "2017"


class Preset(StrEnum):
    USQ = "usq"
    USDZQ = "usdzq"


class Transform(StrEnum):
    CDF97 = "cdf97"
    ADAPTIVE = "adaptive"


class Allocation(StrEnum):
    VARIANCE = "variance"
    WEIGHTS = "weights"
    SALIENCY = "saliency"


def _number_or_word(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    from pydantic import ValidationError

    from codec.ltw.parameters import RATE_PARAMETERS, LtwParameters, check
    from pipeline.text.validation import explain

    try:
        params = check({name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        raise InputError("\n".join(f"--{line}" for line in explain(error, LtwParameters))) from None
    if all(params[name] is None for name in RATE_PARAMETERS):
        raise InputError("no rate is given. Add --step or --bpp, such as --bpp 0.5.")
    return params


def command(
    image: Annotated[Path, typer.Argument(help="The image to encode.")],
    stream: Annotated[Path, typer.Argument(help="The file to write.")],
    step: Annotated[float | None, typer.Option(help="The quantizer's step, in sample units.")] = None,
    bpp: Annotated[float | None, typer.Option(help="A target rate in bits per pixel, never exceeded.")] = None,
    xi: Annotated[
        str | None,
        typer.Option(
            metavar="FLOAT|auto",
            help="Up to 1: the dead zone is 2(1 - xi) steps wide. auto chooses it from the image. Default: 0.25.",
        ),
    ] = None,
    predictor: Annotated[
        str | None, typer.Option(metavar="NAME", help="The curve that --xi auto uses. Default: vif.")
    ] = None,
    predictor_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="A report's predictors.csv, in place of the bundled one.")
    ] = None,
    delta: Annotated[
        float | None, typer.Option(help="From 0 to 1: where in its interval a value is rebuilt. Default: 0.4.")
    ] = None,
    quantizer: Annotated[
        Preset | None, typer.Option(help="A preset for xi and delta: usq is (0.5, 0.5), usdzq is (0, 0.5).")
    ] = None,
    csf: Annotated[Csf, typer.Option(help="The contrast sensitivity weights of the subbands.")] = Csf.NONE,
    color: Annotated[Color, typer.Option(help="Code the luma alone, or colour as YCbCr 4:4:4.")] = Color.LUMA,
    q: Annotated[
        float | None, typer.Option(help="S-LTW's fine quantizer, in place of --step: the step is 2 q 2^rplanes.")
    ] = None,
    rplanes: Annotated[
        int | None, typer.Option(help="The bit planes that S-LTW drops, which sets xi. Default with --q: 2.")
    ] = None,
    rho: Annotated[float, typer.Option(help="A rounding term added to xi: 0 truncates, 0.5 rounds.")] = 0.0,
    sign_coding: Annotated[bool, typer.Option(help="Predict signs from their neighbours, or send them raw.")] = True,
    two_contexts: Annotated[
        bool, typer.Option("--two-contexts", help="Code symbols with the original LTW's two models, in place of ours.")
    ] = False,
    qpa: Annotated[bool, typer.Option(help="Adapt the step to each block's visual activity, for WPSNR.")] = False,
    transform: Annotated[Transform, typer.Option(help="CDF 9/7, or Claypoole's adaptive lifting.")] = Transform.CDF97,
    allocation: Annotated[
        Allocation | None,
        typer.Option(help="What shares the bits between code blocks. Default with the adaptive transform: weights."),
    ] = None,
    edge_threshold: Annotated[
        int | None, typer.Option(help="The adaptive transform's edge, in 255ths of the peak. Default: 16.")
    ] = None,
    masking_contrast: Annotated[
        float | None, typer.Option(help="For saliency: the contrast at which masking sets in. Default: 0.01.")
    ] = None,
    masking_exponent: Annotated[
        float | None, typer.Option(help="For saliency: the exponent of contrast masking. Default: 0.7.")
    ] = None,
    masking_floor: Annotated[
        float | None, typer.Option(help="For saliency: the least luminance, of 255. Default: 16.")
    ] = None,
    background: Annotated[
        str | None, typer.Option(metavar="R,G,B", help="Flatten a transparent image on this colour, from 0 to 255.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the size, rate and step as JSON.")] = False,
) -> None:
    """Encode an image with the wavelet codec ltw."""
    from codec.base import CodecError
    from codec.ltw.codec import code_once
    from codec.ltw.rate.control import RATE_TOLERANCE

    params = _checked(
        {
            "step": step, "bpp": bpp, "q": q, "rplanes": rplanes, "xi": _number_or_word(xi), "delta": delta,
            "rho": rho, "predictor": predictor, "predictor_file": predictor_file,
            "quantizer": quantizer and quantizer.value, "csf": csf.value, "sign_coding": sign_coding,
            "two_contexts": two_contexts,
            "qpa": qpa, "transform": transform.value, "allocation": allocation and allocation.value,
            "edge_threshold": edge_threshold, "masking_contrast": masking_contrast,
            "masking_exponent": masking_exponent, "masking_floor": masking_floor,
        }
    )  # fmt: skip
    check_target(image, stream)
    original = read_picture(image, background)
    picture = original.luma() if color is Color.LUMA else original
    if picture.channels < original.channels:
        note(f"note: {image} is in colour, and only its luma is coded. --color ycbcr keeps the colour.")
    try:
        coded, resolved = code_once(picture, params)
    except CodecError as error:
        raise InputError(f"cannot encode {image}: {error}") from None
    write_file(stream, coded.stream.pack(resolved["delta"]))

    rate_bpp = 8 * coded.size_bytes / (picture.width * picture.height)
    if bpp is not None and rate_bpp < bpp * (1 - RATE_TOLERANCE):
        warn(f"no step brings {image} within {RATE_TOLERANCE:.0%} of {bpp:g} bpp. This is the nearest rate below it.")
    chosen = {name: resolved[name] for name in ("xi", "delta")} if xi == "auto" else {}
    if as_json:
        print_json({"size_bytes": coded.size_bytes, "bpp": rate_bpp, "step": coded.step} | chosen)
    else:
        settings = ", ".join(f"{name} {value:.10g}" for name, value in {"step": coded.step, **chosen}.items())
        print(printable(f"{stream}: {coded.size_bytes:,} bytes, {rate_bpp:.4f} bpp, {settings}"))
