"""`evalpipe correlate`: which metrics follow the scores that people gave."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from metrics.core.errors import InputError
from workflows.commands.files.pairs import Color, alike, named_metrics
from workflows.commands.files.pictures import read_picture
from workflows.render.console import print_json, print_table, warn

if TYPE_CHECKING:
    from metrics.core.base import Metric
    from metrics.core.scorer import Scores
    from pipeline.compare.opinions import Opinion

_DEFAULT_METRICS = ["psnr", "wpsnr", "ssim", "ms_ssim", "ssimulacra2", "butteraugli_3norm"]


def _score_all(path: Path, opinions: list["Opinion"], metrics: list["Metric"], chroma: bool) -> list["Scores"]:
    """Each reference is prepared once."""
    from metrics.core.pending import BatchMetric
    from metrics.core.scorer import settled
    from metrics.core.yuv.scorer import scorer_for

    metrics = [metric.deferring() if isinstance(metric, BatchMetric) else metric for metric in metrics]
    by_reference = defaultdict(list)
    found: dict[Opinion, Scores] = {}
    for opinion in opinions:
        by_reference[opinion.reference].append(opinion)
    for reference, own in by_reference.items():
        picture, scorers, scores = read_picture(reference, None), {}, {}
        for opinion in own:
            try:
                x, y = alike((reference, opinion.distorted), [picture, read_picture(opinion.distorted, None)], chroma)
            except InputError as error:
                raise InputError(f"{path}, line {opinion.line}: {error}") from None
            if (planes := getattr(x, "pixel_format", None)) not in scorers:
                scorers[planes] = scorer_for(x, metrics)
            scores[opinion] = scorers[planes].score_picture(y)
        found |= {opinion: settled(pending) for opinion, pending in scores.items()}
    return [found[opinion] for opinion in opinions]


def _print(results: dict[str, dict[str, Any]]) -> None:
    from pipeline.compare.correlation import STATISTICS

    def cell(row: dict[str, Any], name: str) -> str:
        interval = "" if row[f"{name}_low"] is None else f" [{row[f'{name}_low']:.3f}, {row[f'{name}_high']:.3f}]"
        return "n/a" if row[name] is None else f"{row[name]:.4f}{interval}"

    rows: list[tuple[str, str, dict[str, Any]]] = []
    for name, own in results.items():
        rows += [(name, group, row) for group, row in [("all", own), *own.get("groups", {}).items()]]
    units = " or ".join(sorted({row["resampled"] for _, _, row in rows}))
    print(f"Pearson and RMSE are after a logistic fit. In brackets, 95 % intervals from resampling {units}.")
    print_table(
        ("metric", "group", "pairs", "sign", "Spearman", "Kendall", "Pearson", "RMSE"),
        [
            (name, group, str(row["n"]), "+-"[row["sign"] < 0], *(cell(row, one) for one in STATISTICS))
            for name, group, row in rows
        ],
        text_columns=2,
    )


def command(
    scores: Annotated[Path, typer.Argument(help="A CSV file with the columns reference, distorted and mos.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help=f"As for `score`. Repeat it for more. Default: {', '.join(_DEFAULT_METRICS)}."
        ),
    ] = None,
    score_column: Annotated[str, typer.Option(metavar="NAME", help="The column of people's scores.")] = "mos",
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Give each of its values a row too.")] = None,
    color: Annotated[Color | None, typer.Option(help="luma turns the images grey first.")] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The mark, where scores leave doubt.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw scatter plots, as .png, .svg or .pdf.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, by metric.")] = False,
) -> None:
    """Rank metrics by how well they follow people's scores of pairs of images."""
    import numpy as np

    from pipeline.aside import check_target
    from pipeline.compare.correlation import correlate
    from pipeline.compare.opinions import read_opinions

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot write {plot}: the name must end in .png, .svg or .pdf.")
    metrics = named_metrics(metric or _DEFAULT_METRICS)
    opinions, warnings = read_opinions(scores, score_column, by, decimal and {"point": ".", "comma": ","}[decimal])
    if plot:
        for image in {image for opinion in opinions for image in (opinion.reference, opinion.distorted)}:
            check_target(image, plot)
    for warning in warnings:
        warn(warning)
    found = _score_all(scores, opinions, metrics, color is not Color.LUMA and any(one.color for one in metrics))
    values = {one.name: np.array([own.values.get(one.name, np.nan) for own in found]) for one in metrics}
    people, groups = np.array([one.score for one in opinions]), np.array([one.group for one in opinions])
    references, results = np.array([str(one.reference) for one in opinions]), {}
    for name, own in values.items():
        if reasons := [one.missing[name] for one in found if name in one.missing]:
            warn(f"{name} leaves out {len(reasons)} of {len(found)} pairs: {reasons[0]}")
        results[name] = correlate(own, people, references)
        if by:
            parts = {str(group): groups == group for group in dict.fromkeys(groups)}
            results[name]["groups"] = {
                group: correlate(own[rows], people[rows], references[rows]) for group, rows in parts.items()
            }
    if as_json:
        print_json(results)
    else:
        _print(results)
    if plot:
        from workflows.commands.files.scatter import write_scatter

        write_scatter(plot, values, people, groups, score_column, results)
