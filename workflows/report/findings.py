"""The comparisons that a report is about."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pipeline.compare.bd import bd_table, quality_scale
from pipeline.store.schema import TEST
from pipeline.study.model import BdSettings, MetricInfo
from pipeline.tables.headline import jpegai_means
from pipeline.tables.results import Results
from pipeline.tables.summary import bd_summary
from pipeline.text.phrases import counted, curve_name

METHOD_NAMES = {"pchip": "PCHIP", "akima": "Akima", "cubic": "a cubic fit"}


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

    @property
    def as_studied(self) -> bool:
        return (self.anchor, self.settings) == (self.results.study.anchor, self.results.study.bd)

    @cached_property
    def metrics(self) -> dict[str, MetricInfo]:
        return {metric.name: metric for metric in self.results.study.metrics}

    def in_decibels(self, metric: str) -> bool:
        return quality_scale(self.metrics[metric], self.settings).decibels

    def unit(self, metric: str) -> str:
        return "dB" if self.in_decibels(metric) else self.metrics[metric].unit

    def axis_title(self, metric: str) -> str:
        return f"{metric}, {self.unit(metric)}" if self.unit(metric) else metric

    def images_text(self, split: str) -> str:
        results = self.results
        noun = "test image" if split == TEST else "training image" if len(results.splits) > 1 else "image"
        return results.run.coverage.get(split) or counted(len(results.images(split)), noun)

    def conventions(self) -> str:
        """What a reader needs to repeat the numbers."""
        text = f"Computed for each image by {METHOD_NAMES[self.settings.method]} over {self.settings.range_text()}."
        if scores := [name for name, metric in self.metrics.items() if metric.decibel_form]:
            scale = "in dB, as −10 log10(1 − score)" if self.settings.decibels else "raw, not in dB"
            text += f" {', '.join(scores)}: compared {scale}."
        return text


def find(results: Results, anchor: str | None = None, settings: BdSettings | None = None) -> Findings:
    """From the stored `bd` where it is the one asked for, else from the points."""
    study = results.study
    anchor, settings = study.label(study.anchor if anchor is None else anchor).name, settings or study.bd
    bd = results.table("bd") if (anchor, settings) == (study.anchor, study.bd) else None
    bd = bd_table(results, anchor, settings) if bd is None else bd.drop(columns="study")
    summary = bd_summary(results.run, bd)
    keys = ["split", "label", "variant", "metric"]
    by_image = bd[bd["variant"].isin(summary["variant"])].merge(summary[keys])
    by_image["curve"] = pd.array(list(map(curve_name, by_image["label"], by_image["variant"])), "str")
    return Findings(results, anchor, settings, summary, by_image, jpegai_means(results.run, bd))
