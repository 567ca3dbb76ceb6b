"""`evalpipe bd`: Bjontegaard deltas between two files of points."""

import math
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from metrics.core.errors import InputError
from workflows.render.console import print_json, print_table, printable, warn

if TYPE_CHECKING:
    from metrics.bjontegaard import Method
    from pipeline.text.curvefile import Curve, CurveFile

Range = tuple[float, float]

# Scores that travel this many times their net rise, in order of rate, are unlikely to be one curve.
_ZIGZAG = 2
_MOST_DETAILS = 8

_OF_A_POINT = "rate_difference_percent"
_MEASURES = {
    "bd_rate_percent": "BD-rate",
    "bd_quality": "BD-quality",
    "area_saving_percent": "area saving",
    "area_quality_gain": "area quality gain",
}


_OfTheTest = Annotated[
    str | None, typer.Option(metavar="NAME", help="For the test, where it differs from the anchor's.")
]


def command(
    anchor: Annotated[Path, typer.Argument(metavar="ANCHOR.csv", help="The points of the reference codec.")],
    test: Annotated[
        Path | None,
        typer.Argument(metavar="[TEST.csv]", help="Those of the codec under test, unless they are in the first."),
    ] = None,
    method: Annotated[
        Literal["pchip", "akima", "cubic"], typer.Option(help="The model of each curve; cubic is that of VCEG-M33.")
    ] = "pchip",
    rate_range: Annotated[
        Range | None, typer.Option(metavar="LOW HIGH", help="Average only within these rates; inf is an open end.")
    ] = None,
    quality_range: Annotated[
        Range | None, typer.Option(metavar="LOW HIGH", help="Average only within these scores, as the files give them.")
    ] = None,
    rate_column: Annotated[str, typer.Option(metavar="NAME", help="The column of rates.")] = "rate",
    quality_column: Annotated[str, typer.Option(metavar="NAME", help="The column of scores.")] = "quality",
    image_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of image names; 'image' is used if it is there.")
    ] = None,
    test_rate_column: _OfTheTest = None,
    test_quality_column: _OfTheTest = None,
    test_image_column: _OfTheTest = None,
    codec_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of codecs; 'codec' is used if it is there.")
    ] = None,
    anchor_codec: Annotated[
        str | None, typer.Option("--anchor", metavar="NAME", help="The anchor's name in it.")
    ] = None,
    test_codec: Annotated[
        str | None, typer.Option("--test", metavar="NAME", help="The tested codec's name in it.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of an .xlsx file.")] = None,
    test_sheet: _OfTheTest = None,
    keep_all: Annotated[
        bool, typer.Option("--keep-all", help="Keep rows that look like a lossless point or an unnamed average.")
    ] = False,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark, for files that leave it in doubt.")
    ] = None,
    decibels: Annotated[
        bool, typer.Option("--decibels", help="Compare -10 log10(1 - score), for scores such as MS-SSIM.")
    ] = False,
    lower_is_better: Annotated[
        bool, typer.Option("--lower-is-better", help="The scores are distortions, such as MSE or LPIPS.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compute BD-rate and BD-quality of one codec against another, from CSV, Excel, JSON or two bare columns.

    With an image column, each image is compared alone and the results are averaged. Against a file with one
    curve, the images' mean curve is compared instead. A value that is not defined is missing, with the reason.
    """
    from pipeline.compare.remarks import outlier
    from pipeline.text.curvefile import Choice, read_curves

    settings = _Settings(method, rate_range, quality_range, decibels, lower_is_better)
    if test is None and not (test_rate_column or test_quality_column or test_sheet or anchor_codec != test_codec):
        raise InputError(
            f"give a second file, or say what to compare in {anchor}: --anchor NAME --test NAME, or "
            "--test-quality-column NAME, or --test-sheet NAME."
        )
    read = partial(read_curves, decimal_mark={"point": ".", "comma": ",", None: None}[decimal])
    # With two files, what picks rows in one of them need not suit the other.
    choices = [
        Choice(sheet, codec_column if name or not (anchor_codec or test_codec) else None, name, keep_all)
        for name in (anchor_codec, test_codec)
    ]
    test = test or anchor
    files = (
        read(
            anchor, rate_column=rate_column, quality_column=quality_column, image_column=image_column, choice=choices[0]
        ),
        read(
            test,
            rate_column=test_rate_column or rate_column,
            quality_column=test_quality_column or quality_column,
            image_column=test_image_column or image_column,
            choice=replace(choices[1], sheet=test_sheet or (sheet if test.suffix == anchor.suffix else None)),
        ),
    )
    anchor_file, test_file = _on_one_scale(*files, decibels=decibels)
    warnings = [warning for file in (anchor_file, test_file) for warning in file.warnings + settings.check(file)]
    pairs = _pairs(anchor_file, test_file)
    deltas = {image: settings.compare(*pair) for image, pair in pairs.items()}
    result = deltas[""] if "" in deltas else _average(deltas)
    warnings += [result["warning"]] if result["warning"] else []
    warnings += [text for image, pair in pairs.items() for text in settings.details(image, *pair, deltas[image])][
        :_MOST_DETAILS
    ]
    rates = {image: delta["bd_rate_percent"] for image, delta in deltas.items() if delta["bd_rate_percent"] is not None}
    warnings = list(dict.fromkeys(filter(None, [*warnings, outlier(rates)])))
    averaged = next((file for file in (anchor_file, test_file) if "" in deltas and len(file.curves) > 1), None)
    if averaged:
        result["mean_curve_of"] = len(averaged.curves)
    for warning in warnings:
        warn(warning)
    if as_json:
        kind = "bd_of_means" if averaged else "bd"
        print_json(result | {"warning": "; ".join(warnings) or None} | settings.as_json() | {"comparison": kind})
    else:
        if averaged:
            print(
                printable(
                    f"BD of mean curves (bd_of_means), not a mean of BDs: {averaged.path} is averaged over its "
                    f"{len(averaged.curves)} images at each setting. The other curve must be the mean of the "
                    "same images.\n"
                )
            )
        (_print_one if "" in deltas else _print_many)(result, settings)


@dataclass(frozen=True)
class _Settings:
    method: "Method"
    rate_range: Range | None
    quality_range: Range | None
    decibels: bool
    lower_is_better: bool

    def __post_init__(self) -> None:
        if self.decibels and self.lower_is_better:
            raise InputError("--decibels is for scores that rise toward 1, so it cannot go with --lower-is-better.")
        for option, limits in (("--rate-range", self.rate_range), ("--quality-range", self.quality_range)):
            if limits and not limits[0] < limits[1]:
                raise InputError(f"{option} {limits[0]:g} {limits[1]:g} is empty. Give the low end, then a higher one.")
        if self.decibels and self.quality_range and any(1 < limit < math.inf for limit in self.quality_range):
            raise InputError("--quality-range takes scores as the files give them, up to 1, even with --decibels.")

    def check(self, file: "CurveFile") -> list[str]:
        """Warnings about a file's scores under these settings."""
        scores = [score for curve in file.curves.values() for score in curve.quality]
        if self.decibels and max(scores) > 1:
            raise InputError(f"{file.path} has a score of {max(scores):g}, but --decibels is for scores up to 1.")
        if self.decibels and 1 in scores:
            return [f"{file.path}: points with a score of 1 (lossless) have no value in dB, and are left out"]
        ordered = [sorted(zip(curve.rate, curve.quality, strict=True)) for curve in file.curves.values() if curve.rate]
        rise = sum(points[-1][1] - points[0][1] for points in ordered)
        if rise < 0 and not self.lower_is_better:
            return [f"{file.path}: the scores fall as the rate rises. If they are distortions, add --lower-is-better"]
        if rise > 0 and self.lower_is_better:
            return [f"{file.path}: the scores rise with the rate. Check that --lower-is-better is meant"]
        if "" in file.curves and sum(abs(b[1] - a[1]) for a, b in pairwise(ordered[0])) > _ZIGZAG * abs(rise):
            return [f"{file.path} seems to mix curves. If it holds several images, name their column (--image-column)"]
        return []

    def compare(self, anchor: "Curve", test: "Curve") -> dict[str, Any]:
        """The deltas, with qualities in the files' own sign."""
        import numpy as np

        from metrics.bjontegaard import QualityScale, compare_curves, point_differences

        scale = QualityScale(not self.lower_is_better, self.decibels)
        curves = anchor.rate, scale.rising(anchor.quality), test.rate, scale.rising(test.quality)
        limits = scale.rising_range(self.quality_range)
        delta = compare_curves(*curves, method=self.method, rate_range=self.rate_range, quality_range=limits)
        fields = asdict(scale.in_own_sign(delta))
        if 1 in (len(anchor.rate), len(test.rate)):
            percent = point_differences(*(np.array([own]) for own in curves), method=self.method)[0, 0]
            fields[_OF_A_POINT] = float(percent) if math.isfinite(percent) else None
        return fields

    def details(self, image: str, anchor: "Curve", test: "Curve", delta: dict[str, Any]) -> list[str]:
        from metrics.bjontegaard.deltas import SMALL_OVERLAP
        from pipeline.compare.remarks import dropped_points, lacking_ends
        from pipeline.text.phrases import first_few

        found = []
        for name, curve in (("the anchor", anchor), ("the test curve", test)):
            if places := dropped_points(curve.rate, [-one if self.lower_is_better else one for one in curve.quality]):
                found.append(
                    f"dropped from {name}: "
                    f"{first_few([f'{curve.quality[at]:g} at rate {curve.rate[at]:g}' for at in places])}"
                )
        if delta["overlap"] is not None and delta["overlap"] < SMALL_OVERLAP:
            found.append(lacking_ends(anchor.quality, test.quality, lower_is_better=self.lower_is_better))
        return [f"{image}: " * bool(image) + text for text in found if text]

    def as_json(self) -> dict[str, Any]:
        def finite(limits: Range | None) -> list[float | None] | None:
            return None if limits is None else [limit if math.isfinite(limit) else None for limit in limits]

        return {
            "method": self.method,
            "scale": "dB" if self.decibels else "raw",
            "lower_is_better": self.lower_is_better,
            "rate_range": finite(self.rate_range),
            "quality_range": finite(self.quality_range),
        }

    def __str__(self) -> str:
        parts = [self.method, "quality in dB, as -10 log10(1 - score)" if self.decibels else "quality raw, as given"]
        parts += ["lower is better"] if self.lower_is_better else []
        for name, limits in (("rates", self.rate_range), ("scores", self.quality_range)):
            parts += [f"{name} limited to {limits[0]:g} to {limits[1]:g}"] if limits else []
        return "; ".join(parts)

    def verdict(self, measure: str) -> str:
        falls = measure in ("bd_rate_percent", _OF_A_POINT) or (
            self.lower_is_better and not measure.endswith("percent")
        )
        return "negative is better" if falls else "positive is better"


def _on_one_scale(*files: "CurveFile", decibels: bool) -> "list[CurveFile]":
    """One file may have a score such as MS-SSIM raw, and the other in dB. Both are then read raw."""
    from pipeline.text.curvefile import from_decibels

    scores = [[score for curve in file.curves.values() for score in curve.quality] for file in files]
    raw, in_decibels = [0.3 < min(own) <= max(own) <= 1 for own in scores], [min(own) > 1 for own in scores]
    if not (any(raw) and any(in_decibels)):
        return list(files)
    first, second = files if raw[0] else files[::-1]
    if "ssim" not in first.quality_name.lower() + second.quality_name.lower() and not decibels:
        raise InputError(
            f"the scores of {first.path} end at 1, but those of {second.path} start at {min(scores[raw[0]]):g}. If the "
            "second has the same metric in dB, add --decibels to compare both so. Otherwise give both in one metric."
        )
    curves = {image: replace(curve, quality=from_decibels(curve.quality)) for image, curve in second.curves.items()}
    warning = f"{second.path} is taken to be in dB, as -10 log10(1 - score), since {first.path} has raw scores"
    converted = replace(second, curves=curves, units=(second.units[0], ""), warnings=[*second.warnings, warning])
    return [first, converted] if raw[0] else [converted, first]


def _pairs(anchor: "CurveFile", test: "CurveFile") -> "dict[str, tuple[Curve, Curve]]":
    """The curves to compare, by image; a single pair has the empty name."""
    from pipeline.text.curvefile import Curve, mean_curve

    for first, second in zip(anchor.units, test.units, strict=True):
        if first and second and first.casefold() != second.casefold():
            raise InputError(f"{anchor.path} is in {first}, but {test.path} is in {second}. Give both in one unit.")
    firsts = next(iter(anchor.curves)), next(iter(test.curves))
    if "" in firsts:
        return {"": (mean_curve(anchor), mean_curve(test))}
    if anchor.curves.keys().isdisjoint(test.curves):
        raise InputError(
            f"{anchor.path} and {test.path} share no image: they begin with {firsts[0]!r} and {firsts[1]!r}. "
            "Give each image the same name in both."
        )
    empty = Curve([], [])
    images = sorted(anchor.curves.keys() | test.curves.keys())
    return {image: (anchor.curves.get(image, empty), test.curves.get(image, empty)) for image in images}


def _measures(*results: dict[str, Any]) -> dict[str, str]:
    """With a single point's rate difference, if there is one."""
    return ({_OF_A_POINT: "rate difference"} if any(_OF_A_POINT in one for one in results) else {}) | _MEASURES


def _average(deltas: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Each measure's mean over the images that have it."""
    from metrics.bjontegaard import bootstrap_interval

    images: list[dict[str, Any]] = [{"image": image} | delta for image, delta in deltas.items()]
    measures = _measures(*images)
    defined = {key: [row[key] for row in images if row.get(key) is not None] for key in (*measures, "overlap")}
    intervals = {key: bootstrap_interval(defined[key]) if len(defined[key]) > 1 else None for key in measures}
    return {
        **{key: fmean(values) if values else None for key, values in defined.items()},
        "image_count": len(images),
        "images_averaged": {key: len(defined[key]) for key in measures},
        "intervals_95": intervals,
        "medians": {key: median(defined[key]) if defined[key] else None for key in measures},
        "reason": _gathered(images, "reason"),
        "warning": _gathered(images, "warning"),
        "images": images,
    }


def _gathered(images: list[dict[str, Any]], key: str) -> str | None:
    """Each remark once, with the images that it is about."""
    from pipeline.text.phrases import first_few

    named = defaultdict(list)
    for row in images:
        for remark in row[key].split("; ") if row[key] else ():
            named[remark].append(row["image"])
    return "; ".join(f"{remark}: {first_few(names)}" for remark, names in named.items()) or None


def _shown(key: str, value: float | None) -> str:
    if value is None:
        return "missing"
    if key == "overlap":
        return f"{100 * value:.0f} %"
    return f"{value:+.3f} %" if key.endswith("percent") else f"{value:+#.4g}"


def _print_one(result: dict[str, Any], settings: _Settings) -> None:
    rows = []
    for key, label in _measures(result).items():
        axis = "quality" if key.endswith("percent") else "rate"
        low, high = result[f"{axis}_low"], result[f"{axis}_high"]
        over = "the single point" if key == _OF_A_POINT else "" if low is None else f"{axis} {low:g} to {high:g}"
        rows.append([label, settings.verdict(key), over, _shown(key, result[key])])
    print_table(["measure", "sign", "averaged over", "value"], rows, text_columns=3)
    print(f"\nMethod: {settings}.")
    points = f"{result['anchor_points']} of the anchor, {result['test_points']} of the test"
    print(f"Overlap in quality: {_shown('overlap', result['overlap'])}. Points used: {points}.")
    _print_reason(result)


def _print_many(result: dict[str, Any], settings: _Settings) -> None:
    keys = (*_measures(result), "overlap")
    rows = [[image["image"], *(_shown(key, image.get(key)) for key in keys)] for image in result["images"]]
    print_table(["image", *_measures(result).values(), "overlap"], rows)
    print()
    rows = []
    for key, label in _measures(result).items():
        interval = " to ".join(_shown(key, end) for end in result["intervals_95"][key] or ())
        count = f"{result['images_averaged'][key]} of {result['image_count']}"
        rows.append(
            [
                label,
                settings.verdict(key),
                _shown(key, result[key]),
                _shown(key, result["medians"][key]),
                interval,
                count,
            ]
        )
    print_table(["measure", "sign", "mean", "median", "95 % interval", "images"], rows, text_columns=2)
    print(f"\nMethod: {settings}.")
    print(f"Mean overlap in quality: {_shown('overlap', result['overlap'])}.")
    _print_reason(result)


def _print_reason(result: dict[str, Any]) -> None:
    if result["reason"]:
        print(printable(f"Missing because {result['reason']}."))
