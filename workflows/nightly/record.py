"""What is known of a night. These models are the fields of `nightly.json`."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

from pipeline.text.phrases import curve_name

FORMAT_VERSION = 1
"""Of baselines, of the history and of the JSON."""

Verdict = Literal["pass", "accepted", "regression", "inconclusive"]
Level = Literal["regression", "inconclusive", "improvement", "note"]
Status = Literal["regression", "inconclusive", "improvement", "pass", "skipped"]

BAD = ("regression", "inconclusive")
VERDICT_WORDS = {
    "pass": "pass",
    "accepted": "new baseline",
    "regression": "regression",
    "inconclusive": "could not tell",
}


class Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


def subject(label: str | None, variant: str | None = None, metric: str | None = None) -> str:
    """`tuned (xi=0.4), psnr`."""
    return ", ".join(filter(None, [label and curve_name(label, variant), metric]))


class Finding(Record):
    level: Level
    kind: str
    message: str
    label: str | None = None
    variant: str | None = None
    metric: str | None = None
    images: list[str] = []

    def __str__(self) -> str:
        about = subject(self.label, self.variant, self.metric)
        return f"{about}: {self.message}" if about else self.message


class CurveResult(Record):
    """One variant of a label in one metric, over the images."""

    label: str
    variant: str
    metric: str
    status: Status
    images_compared: int
    image_count: int
    mean_bd_rate_percent: float | None
    mean_loss_percent: float | None
    worst_bd_rate_percent: float | None
    worst_image: str | None


class TimeResult(Record):
    label: str
    variant: str
    stage: Literal["encode", "decode"]
    status: Status
    median_change_percent: float | None


class Stamp(Record):
    """A night, and the code that it measured."""

    run_id: str
    time: datetime
    commit: str | None = None
    """Of the checkout that holds the study file."""
    codec_commit: str | None = None
    codec_versions: dict[str, str] = {}
    """By label."""

    @property
    def stamp(self) -> "Stamp":
        """These fields alone, of a model that has more."""
        return Stamp(**{name: getattr(self, name) for name in Stamp.model_fields})

    def of_label(self, label: str) -> "Stamp":
        versions = {name: version for name, version in self.codec_versions.items() if name == label}
        return self.stamp.model_copy(update={"codec_versions": versions})


class Streak(Record):
    """A label's story against the current baseline. Each night hands it on, so it needs no old file."""

    last_good: Stamp | None = None
    first_regression: Stamp | None = None
    """Since `last_good`. A night that could not tell neither starts nor ends a regression."""


class TrendPoint(Record):
    """A label in one metric: the worst of its variants."""

    label: str
    metric: str
    mean_bd_rate_percent: float
    worst_bd_rate_percent: float


class Night(Stamp):
    """The part of a night that later nights read."""

    study: str
    study_file: str
    verdict: Verdict = "inconclusive"
    summary: str
    baseline: Stamp | None = None
    """What the night was compared with, or the latest baseline known if it got to no comparison."""
    first_bad: Stamp | None = None
    first_without_pass: Stamp | None = None
    streaks: dict[str, Streak] = {}
    trend: list[TrendPoint] = []
