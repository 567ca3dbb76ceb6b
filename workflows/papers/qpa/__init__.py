"""Helmrich et al., "Perceptually Optimized Bit-Allocation and Associated Distortion Measure"."""

import pandas as pd
from matplotlib.figure import Figure

from pipeline.compare.bd import bd_table
from pipeline.store.schema import TRAIN
from pipeline.study.model import Study
from pipeline.tables.results import Results
from pipeline.tables.summary import bd_summary
from workflows.render.content import Part, Plot, Section, Table, with_interval
from workflows.render.style import INK

_GAIN, _LOSS = "wpsnr", "psnr"


def _switched(study: Study) -> list[str]:
    return [label.name for label in study.labels if label.axes == {"qpa": [False, True]}]


def check(study: Study) -> list[str]:
    problems = []
    if not _switched(study):
        problems.append("it needs a label with qpa = [false, true], and no other list but its rates.")
    if not {_GAIN, _LOSS} <= {metric.name for metric in study.metrics}:
        problems.append(f"it needs the metrics {_GAIN} and {_LOSS}.")
    return problems


def _own_comparisons(results: Results) -> pd.DataFrame:
    """Each label with QPA against itself without."""
    tables = {label: bd_table(results, anchor=label) for label in _switched(results.study)}
    own = [bd[(bd["label"] == label) & (bd["split"] == TRAIN)] for label, bd in tables.items()]
    return pd.concat(own, ignore_index=True)


def _summary_table(results: Results, bd: pd.DataFrame) -> Table:
    keys = ["label", "metric"]
    saving = (bd["bd_rate_percent"] < 0).groupby([bd[key] for key in keys]).sum().rename("images_saving")
    summary = bd_summary(results.run, bd).join(saving, on=keys)
    shown = summary[keys].assign(
        **{
            "BD-rate %": with_interval(summary, "bd_rate_percent", "+.2f"),
            "median": summary["bd_rate_percent_median"],
            "BD-quality": summary["bd_quality"],
            "QPA saves on": [f"{row.images_saving} of {row.n}" for row in summary.itertuples()],
        }
    )
    note = (
        "Each codec with QPA against itself without. Negative saves bits; positive costs bits. Intervals are 95 % "
        "bootstrap intervals of the mean over images. The rate includes the coded QP offsets."
    )
    formats = {"median": "+.2f", "BD-quality": "+.4f"}
    return Table("qpa_bd", "BD-rate of QP adaptation", summary, note, shown, formats)


def _verdict(label: str, means: pd.Series) -> str:
    def change(metric: str) -> str:
        if pd.isna(value := means[metric]):
            return f"has no BD-rate in {metric.upper()}"
        return f"{'saves' if value < 0 else 'costs'} {abs(value):.1f} % of the rate at equal {metric.upper()}"

    return f"With {label}, QPA {change(_GAIN)}, and {change(_LOSS)}."


def _trade_plot(by_image: pd.DataFrame) -> Plot:
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    panel = figure.subplots()
    for label, rows in by_image.groupby("label", sort=False):
        panel.plot(rows[_LOSS], rows[_GAIN], "o", label=label)
    panel.axhline(0, color=INK, linewidth=0.8)
    panel.axvline(0, color=INK, linewidth=0.8)
    panel.set(xlabel="BD-rate at equal PSNR, %", ylabel="BD-rate at equal WPSNR, %")
    figure.legend(loc="outside right upper")
    return Plot("qpa_trade", "Each image's change of rate with QPA. Down is a gain, and right is a loss.", figure)


def sections(results: Results) -> list[Section]:
    bd = _own_comparisons(results)
    metrics = [metric.name for metric in results.study.metrics]
    rates = bd.pivot(index=["label", "image"], columns="metric", values="bd_rate_percent")[metrics]
    by_image = rates.rename_axis(columns=None).reset_index()
    parts: list[Part] = [
        " ".join(_verdict(label, rates.loc[label].mean()) for label in _switched(results.study)),
        "QP adaptation (Eq. 15 of Helmrich et al.) moves bits from busy blocks to smooth ones. WPSNR weights blocks "
        "by the very same rule, so its gain shows that the allocation works, and not that pictures look better. The "
        "paper tests that with viewers, and publishes no BD-rates to set beside these.",
        _summary_table(results, bd),
        _trade_plot(by_image),
        Table(
            "qpa_by_image",
            "BD-rate of QP adaptation in %, by image",
            by_image,
            formats=dict.fromkeys(metrics, "+.2f"),
            folded=True,
        ),
    ]
    return [Section("QP adaptation against a fixed QP", parts)]
