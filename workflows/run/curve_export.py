"""A study's mean curves as the JSON files that CompressAI writes and plots."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline.aside import write_file
from pipeline.compare.bd import compared_settings
from pipeline.compare.means import label_means
from pipeline.store.schema import TRAIN
from pipeline.study.conditions import conditions
from pipeline.study.model import Label, variant_name
from pipeline.tables.results import Results
from pipeline.text.phrases import counted
from workflows.render.console import warn
from workflows.run.export import FileNames

# CompressAI reads the plain names as those of RGB.
_KEYS = {"psnr": "psnr-luma", "ms_ssim": "ms-ssim-luma"}


def _results(results: Results, label: Label, variant: str) -> tuple[dict[str, list[float]], list[str]]:
    """A list for each quantity, by rising rate, and what there is to say of them."""
    lists: dict[str, list[float]] = {}
    remarks = []
    for metric in results.study.metrics:
        means = label_means(results, label, TRAIN, metric, [variant])
        rate, score = means.of(variant)
        remarks += [*means.reasons.values(), *means.warnings.values()]
        if len(rate) and lists.setdefault("bpp", rate.tolist()) == rate.tolist():
            lists[_KEYS.get(metric.name, metric.name.replace("_", "-"))] = score.tolist()
        elif len(rate):
            remarks.append(f"{metric.name} is left out, since it has other points than the first metric")
    points = results.points(
        ["image", "bpp", "encode_seconds", "decode_seconds"], split=TRAIN, label=label.name, variant=variant
    )
    if lists and label.settings_are_common:
        points = points.sort_values("bpp") if label.targets else points
        means_by_setting = points.groupby(points.groupby("image").cumcount()).mean(numeric_only=True)
        nearest = np.abs(means_by_setting["bpp"].to_numpy() - np.array(lists["bpp"])[:, None]).argmin(axis=1)
        for key, column in (("encoding_time", "encode_seconds"), ("decoding_time", "decode_seconds")):
            if points[column].notna().all():
                lists[key] = means_by_setting[column].to_numpy()[nearest].tolist()
    return lists, list(dict.fromkeys(remarks))


def export_curves(results: Results, target: Path, labels: Sequence[str]) -> tuple[int, int]:
    """Write a file for each curve of these labels, or of all. Gives how many were written, and how many refused."""
    study, names, written, refused = results.study, FileNames(), 0, 0
    images = results.run.coverage.get(TRAIN) or counted(len(results.images()), "image")
    for label in [study.label(name) for name in dict.fromkeys(labels)] or study.labels:
        for variant in map(variant_name, compared_settings(results, label, TRAIN)):
            lists, remarks = _results(results, label, variant)
            for remark in remarks:
                warn(f"{study.title(label.name, variant)}: {remark}.")
            if not lists:
                refused += 1
                continue
            rates = (
                "Rates are estimated (entropy estimation)." if label.rate_is_estimated else "Rates are of real streams."
            )
            said = [
                f"Mean of {images}.",
                rates,
                *conditions(study, results.run.images),
                *(f"Note: {one}." for one in remarks),
            ]
            content = {"name": study.title(label.name, variant), "description": " ".join(said), "results": lists}
            target.mkdir(parents=True, exist_ok=True)
            write_file(
                target / f"{names.new('', label.name, variant)}.json", json.dumps(content, indent=2).encode() + b"\n"
            )
            written += 1
    return written, refused
