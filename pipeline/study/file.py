"""Reading a study file. Every problem in it is found before any work starts, and all are shown together."""

import json
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, ValidationError

from codec.registry import BUILT_IN
from metrics.core.errors import InputError, suggestion
from metrics.registry import without_sets
from pipeline.images.files import parse_background
from pipeline.store.schema import FIXED_COLUMNS
from pipeline.study.grid import Room, TooLargeError, build_label, split_options
from pipeline.study.metrics import find_metric
from pipeline.study.model import (
    ONE_OR_MORE,
    BdSettings,
    Color,
    Label,
    MetricInfo,
    Model,
    PublishedCurve,
    ReportSettings,
    Study,
    TuningSettings,
    YuvSettings,
)
from pipeline.study.published import CurveTable, read_published
from pipeline.study.targets import RATE
from pipeline.study.thresholds import NightlySettings
from pipeline.text.files import read_toml
from pipeline.text.validation import explain, refusal

# It names files, and Parquet readers pass over those that start with a dot or an underscore.
_NAME = re.compile(r"[^\W_](?:[\w.+ -]{0,58}[\w+])?")
_TOP_KEYS = {"images", "test_images", "metrics", "anchor"}

Texts = Annotated[list[str], ONE_OR_MORE]


def _tables_as_text(entries: Any) -> Any:
    def text(entry: Any) -> Any:
        return json.dumps(entry, sort_keys=True, default=str) if isinstance(entry, dict) else entry

    return list(map(text, entries)) if isinstance(entries, list) else text(entries)


class StudyFile(Model):
    """The keys of a study file."""

    version: Literal[1] = 1
    name: str | None = None
    description: str = ""
    images: Texts = []
    test_images: Texts = []
    exclude: Texts = []
    color: Color = "luma"
    background: str | None = None
    skip_unreadable: StrictBool = False
    metrics: Annotated[Texts, Field(min_length=1), BeforeValidator(_tables_as_text)] = ["psnr"]
    anchor: str | None = None
    codecs: dict[str, dict[str, Any]] = {}
    curves: dict[str, CurveTable] = {}
    bd: BdSettings = BdSettings()
    tuning: TuningSettings = TuningSettings()
    report: ReportSettings = ReportSettings()
    nightly: NightlySettings = NightlySettings()
    yuv: YuvSettings = YuvSettings()


def _parse(table: dict[str, Any], problems: list[str]) -> StudyFile:
    """The keys that are right. The wrong ones go to `problems`, and the checks go on without them."""
    try:
        return StudyFile.model_validate(table)
    except ValidationError as error:
        problems += explain(error, StudyFile)
        wrong = {problem["loc"][0] for problem in error.errors()}
        return StudyFile.model_validate({key: value for key, value in table.items() if key not in wrong})


def _metrics(references: list[str], folder: Path, problems: list[str]) -> tuple[list[MetricInfo], bool]:
    """And whether one of them asks for colour."""
    found: dict[str, MetricInfo] = {}
    asked = False
    for reference in references:
        try:
            metric = find_metric(reference, folder)
        except InputError as error:
            problems.append(f"metrics: {error}")
            continue
        if metric.name in found:
            problems.append(f"metrics: {metric.name!r} stands twice. Remove one.")
        elif metric.name.lower() in FIXED_COLUMNS:
            problems.append(f"metrics: {metric.name!r} is already a column of the results. Rename the metric.")
        asked |= metric.asks_for_color
        found[metric.name] = MetricInfo(
            reference=reference,
            name=metric.name,
            unit=metric.unit,
            higher_is_better=metric.higher_is_better,
            decibel_form=metric.decibel_form,
            has_bd=metric.has_bd,
            reads="luma" if not metric.color else "chroma" if metric.on_planes else "rgb",
        )
    return list(found.values()), asked


def _labels(file: StudyFile, folder: Path, problems: list[str]) -> list[Label]:
    labels, room = [], Room()
    for name, table in file.codecs.items():
        own = [f"{key!r} belongs above the first table. Move it up." for key in table if key in _TOP_KEYS]
        settings = {key: value for key, value in table.items() if key not in _TOP_KEYS}
        try:
            if label := build_label(name, settings, file.color, folder, room, own.append):
                is_default = "color" not in file.model_fields_set and "color" not in table
                labels.append(label.model_copy(update={"color_is_default": is_default}))
        except InputError as error:
            own.append(str(error))
            if isinstance(error, TooLargeError):
                break
        finally:
            problems += [f"[codecs.{name}] {problem}" for problem in own]
    return labels


def _curves(file: StudyFile, metrics: list[MetricInfo], folder: Path, problems: list[str]) -> list[PublishedCurve]:
    curves = []
    for name, table in file.curves.items() if metrics else ():
        try:
            if name in file.codecs:
                raise InputError(f"[codecs.{name}] has the same name. Rename one of them.")
            curves.append(read_published(name, table, metrics, folder))
        except InputError as error:
            problems.append(f"[curves.{name}] {error}")
    return curves


def _check_references(file: StudyFile, labels: list[Label], metrics: list[MetricInfo], problems: list[str]) -> None:
    def known(key: str, words: list[str], kind: str, valid: list[str]) -> None:
        for word in words:
            if word not in valid:
                problems.append(f"{key}: the study has no {kind} {word!r}. {suggestion(word, valid) if valid else ''}")

    if file.codecs:
        known("anchor", [] if file.anchor is None else [file.anchor], "label", [*file.codecs, *file.curves])
        known("tuning.against", file.tuning.against, "label", list(file.codecs))
    known("bd.quality_range", list(file.bd.quality_range), "metric", [metric.name for metric in metrics])
    for label in labels:
        known(
            f"[codecs.{label.name}] options.target",
            list(label.options.target),
            "metric",
            [RATE, *(one.name for one in metrics)],
        )
    if len(labels) == len(file.codecs):
        known("tuning.modes", file.tuning.modes or [], "axis", list({key for label in labels for key in label.axes}))


def _as_toml(value: Any) -> Any:
    """What Python programs have in the place of TOML's lists, strings and numbers."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_as_toml(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def load_study(path: Path | str | Mapping[str, Any], *, folder: Path | str | None = None) -> Study:
    """Read and check a study file, or a dict with its keys. Raises `InputError` with every problem that it has.

    Its relative paths start from `folder`: by default the file's, or for a dict the current one.
    """
    if isinstance(path, Mapping):
        return _checked(_as_toml(path), Path(folder or ".").absolute(), "study", "the study")
    return read_study(Path(path), folder)


def read_study(path: Path, folder: Path | str | None = None, *, repeats: int | None = None) -> Study:
    """`repeats` stands in for every label's own."""
    table = read_toml(path)
    for label in table["codecs"].values() if repeats and isinstance(table.get("codecs"), dict) else ():
        if isinstance(label, dict) and ("options" not in label or "options" not in split_options(label)[0]):
            label.setdefault("options", {})["repeats"] = repeats
    return _checked(table, Path(folder or path.parent).absolute(), path.stem, str(path))


def _checked(table: dict[str, Any], folder: Path, default_name: str, subject: str) -> Study:
    problems: list[str] = []
    file = _parse(table, problems)

    name = unicodedata.normalize("NFC", default_name if file.name is None else file.name)
    if not _NAME.fullmatch(name):
        problems.append(
            f"name: {name!r} cannot name files. Set one of at most 60 letters, digits, spaces and . + _ - "
            "that starts with a letter or digit."
        )
    if not table.get("codecs"):
        problems.append('no codec is set. Add a table such as [codecs.mine] with codec = "ltw".')
    background = None
    try:
        background = None if file.background is None else parse_background(file.background)
    except InputError as error:
        problems.append(f"background: {error}")

    metrics, asked = _metrics(without_sets(file.metrics), folder, problems)
    labels = _labels(file, folder, problems)
    curves = _curves(file, metrics, folder, problems)
    _check_references(file, labels, metrics, problems)
    if problems:
        raise refusal(subject, problems)

    # Whoever names a published anchor has their own codec to judge, which should not be the anchor of the images.
    standard = [label for label in labels if file.anchor in file.curves and label.codec in BUILT_IN]
    plainest = next((label for label in [*standard, *labels] if not label.axes), labels[0])
    study = Study(
        name=name,
        description=file.description,
        folder=folder,
        images=file.images,
        test_images=file.test_images,
        exclude=file.exclude,
        background=background,
        skip_unreadable=file.skip_unreadable,
        metrics=metrics,
        labels=labels,
        anchor=file.anchor if file.anchor in file.codecs else plainest.name,
        bd=file.bd,
        tuning=file.tuning,
        report=file.report,
        nightly=file.nightly,
        yuv=file.yuv,
        curves=curves,
        published_anchor=file.anchor if file.anchor in file.curves else None,
    )
    # Studies of release 0.1.0, which are grey unless they say otherwise, had no models and no published curves.
    if study.curves or any(label.options.python for label in labels):
        asked |= any(metric.reads != "luma" for metric in study.metrics)
    return study.in_color() if asked or any(label.conversion for label in labels) else study
