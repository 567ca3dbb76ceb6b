"""The comparisons that a report is about."""

import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from metrics.registry import BUILT_IN
from pipeline.compare.bd import bd_table, quality_scale
from pipeline.compare.means import bd_of_means, rank_conflicts
from pipeline.compare.remarks import outlier
from pipeline.compare.speed import mixed_processors, processors, speeds
from pipeline.store.schema import TEST, TRAIN
from pipeline.study.model import BdSettings, MetricInfo
from pipeline.tables.headline import jpegai_means
from pipeline.tables.results import Results
from pipeline.tables.summary import bd_summary, stops_short
from pipeline.tables.wording import listed_means
from pipeline.text.phrases import counted, first_few
from workflows.render.names import built_in_title

METHOD_NAMES = {"pchip": "PCHIP", "akima": "Akima", "cubic": "a cubic fit"}

_ONE_MEAN = ["label", "variant", "metric", "split", "anchor_variant"]
_MOST_DOUBTS = 6


@dataclass(frozen=True)
class Findings:
    results: Results
    anchor: str
    settings: BdSettings
    summary: pd.DataFrame
    """As `bd_summary` gives it."""
    by_image: pd.DataFrame
    """The rows of `bd` behind the summary, with a column `curve`."""
    headline: pd.DataFrame
    """As `jpegai_means` gives it."""
    means_anchor: str
    """`anchor`, or a published curve."""
    means: pd.DataFrame
    """The rows of `bd_of_means` that are worth listing."""

    @property
    def as_studied(self) -> bool:
        study = self.results.study
        return (self.means_anchor, self.settings) == (study.published_anchor or study.anchor, study.bd)

    def title(self, label: str, variant: str | None = None) -> str:
        return self.results.study.title(label, variant)

    @cached_property
    def metrics(self) -> dict[str, MetricInfo]:
        return {metric.name: metric for metric in self.results.study.metrics}

    @cached_property
    def processors(self) -> dict[str, list[str]]:
        return processors(self.results)

    @cached_property
    def speeds(self) -> pd.DataFrame:
        """Of the summary's curves on the training images, and their anchors. Sweeps that share work have no times."""
        rows = self.summary[self.summary["split"] == TRAIN]
        frames = []
        for name, metric in self.metrics.items():
            own = rows[rows["metric"] == name]
            pairs = [
                *zip(own["anchor"], own["anchor_variant"], strict=True),
                *zip(own["label"], own["variant"], strict=True),
            ]
            timed = [pair for pair in pairs if any(pair[0] in labels for labels in self.processors.values())]
            frames.append(speeds(self.results, timed, metric, self.settings))
        return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)

    def with_speeds(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows of the summary, with the columns of `speeds` if any of them has times."""
        has_times = len(self.speeds) and (rows["split"] == TRAIN).all()
        return rows.merge(self.speeds, "left", on=["label", "variant", "metric"]) if has_times else rows

    def doubts(self) -> list[str]:
        """What bears on the comparisons, beyond the run's own cautions."""
        doubts = rank_conflicts(self.summary, self.means) + mixed_processors(self.processors) * bool(len(self.speeds))
        for (label, variant, metric, *_), rows in self.by_image.dropna(subset="bd_rate_percent").groupby(
            _ONE_MEAN, sort=False
        ):
            if len(doubts) < _MOST_DOUBTS and (
                text := outlier(dict(zip(rows["image"], rows["bd_rate_percent"], strict=True)))
            ):
                doubts.append(f"for {self.title(label, variant)} in {metric}, {text}.")
        short = self.summary[stops_short(self.results.study, self.summary)]
        cases = [
            f"{self.title(row.label, row.variant)} {row.metric} {row.quality_low:.3g} to {row.quality_high:.3g}"
            for row in short.itertuples()
        ]
        return doubts + [
            f"Some BD-rates leave out the high qualities that the others cover, and cannot be ranked with them: "
            f"{first_few(cases, 3, '; ')}. Set a quality_range that all reach."
        ] * bool(cases)

    def in_decibels(self, metric: str) -> bool:
        return quality_scale(self.metrics[metric], self.settings).decibels

    def unit(self, metric: str) -> str:
        return "dB" if self.in_decibels(metric) else self.metrics[metric].unit

    def metric_title(self, metric: str) -> str:
        return built_in_title(metric) if self.metrics[metric].reference in BUILT_IN else metric

    def axis_title(self, metric: str, unit: str | None = None) -> str:
        unit = self.unit(metric) if unit is None else unit
        return self.metric_title(metric) + f" [{unit}]" * bool(unit)

    def images_text(self, split: str) -> str:
        results = self.results
        noun = "test image" if split == TEST else "training image" if len(results.splits) > 1 else "image"
        return results.run.coverage.get(split) or counted(len(results.images(split)), noun)

    def set_text(self, split: str) -> str:
        """As a paper would name the images."""
        whole = re.fullmatch(r"(\d+) of the \1 images of (.*)", text := self.images_text(split))
        return f"{whole[2].capitalize()} ({whole[1]} images)" if whole else text

    def conventions(self, *, of_means: bool = False) -> str:
        """What a reader needs to repeat the numbers."""
        text = (
            f"Computed {'on mean curves' if of_means else 'for each image'} by {METHOD_NAMES[self.settings.method]} "
            f"over {self.settings.range_text()}."
        )
        if scores := [name for name, metric in self.metrics.items() if metric.decibel_form]:
            scale = "in dB, as −10 log10(1 − score)" if self.settings.decibels else "raw, not in dB"
            text += f" {', '.join(scores)}: compared {scale}."
        return text


def find(results: Results, anchor: str | None = None, settings: BdSettings | None = None) -> Findings:
    """From the stored `bd` where it is the one asked for, else from the points."""
    study = results.study
    means_anchor, settings = (
        (study.published_anchor or study.anchor) if anchor is None else anchor,
        settings or study.bd,
    )
    anchor = (
        study.anchor if any(curve.name == means_anchor for curve in study.curves) else study.label(means_anchor).name
    )
    as_studied = (means_anchor, settings) == (study.published_anchor or study.anchor, study.bd)
    means = results.table("bd_of_means") if as_studied else None
    means = bd_of_means(results, means_anchor, settings) if means is None else means.drop(columns="study")
    bd = results.table("bd") if (anchor, settings) == (study.anchor, study.bd) else None
    bd = bd_table(results, anchor, settings) if bd is None else bd.drop(columns="study")
    summary = bd_summary(results.run, bd, results.table("estimates"))
    keys = ["split", "label", "variant", "metric"]
    by_image = bd[bd["variant"].isin(summary["variant"])].merge(summary[keys])
    by_image["curve"] = pd.array(list(map(study.title, by_image["label"], by_image["variant"])), "str")
    return Findings(
        results,
        anchor,
        settings,
        summary,
        by_image,
        jpegai_means(results.run, bd),
        means_anchor,
        listed_means(results.study, means),
    )
