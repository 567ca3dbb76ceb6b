"""A study: what to measure and how to compare it.

These models are plain data. They are stored with every run, so that results open without the study file, the
images or the codecs. `pipeline.study.file` builds them from TOML.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)

from codec.files.raw import Geometry
from codec.scaling import Filter, Scaling
from metrics.core.errors import InputError, suggestion
from metrics.core.yuv.format import Matrix, PixelFormat, Range, Siting
from metrics.core.yuv.picture import Conversion
from pipeline.study.thresholds import NightlySettings
from pipeline.text.phrases import curve_name

Color = Literal["luma", "ycbcr"]
Setting = Mapping[str, Any]
"""One value for each axis of a label's grid: what tells one of its curves from the others."""


def _rising(interval: tuple[float, float]) -> tuple[float, float]:
    if not interval[0] < interval[1]:
        raise ValueError(f"write [low, high] with low below high, not {list(interval)}.")
    return interval


def _positive(interval: tuple[float, float]) -> tuple[float, float]:
    if not (interval[0] > 0 and math.isfinite(interval[1])):
        raise ValueError("a curve must cover the whole range, and none reaches 0 bpp or infinity. Start at 0.06, say.")
    return interval


ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Text = Annotated[str, Field(pattern=r"^[^\x00]+$")]
Interval = Annotated[tuple[StrictFloat, StrictFloat], AfterValidator(_rising)]


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="constants")


def _span(low: float, high: float) -> str:
    if math.isinf(high):
        return f"from {low:g}"
    return f"up to {high:g}" if math.isinf(low) else f"{low:g} to {high:g}"


class BdSettings(Model):
    """The table `[bd]`."""

    method: Literal["pchip", "akima", "cubic"] = "pchip"
    rate_range: Interval | None = None
    quality_range: dict[str, Interval] = {}
    """By metric, in the metric's own units."""
    decibels: StrictBool = False
    """Compare SSIM and MS-SSIM as -10 log10(1 - x)."""

    def range_text(self) -> str:
        limits = [f"{_span(*self.rate_range)} bpp"] if self.rate_range else []
        limits += [f"{metric} {_span(*ends)}" for metric, ends in self.quality_range.items()]
        return f"the overlap within {' and '.join(limits)}" if limits else "the whole overlap"


class TuningSettings(Model):
    """The table `[tuning]`."""

    ranges: dict[str, Annotated[Interval, AfterValidator(_positive)]] = {}
    """Rate ranges by name. With none, each image has one range: the rates that its curves share."""
    against: list[str] = []
    """The labels that gains are measured against. With none, the anchor."""
    modes: list[str] | None = None
    """Axes that are modes, each tuned apart from the others."""
    full_test_grid: StrictBool = False


class ReportSettings(Model):
    """The table `[report]`."""

    analysis: str | None = None
    """The name of a paper's analysis, whose tables join the report."""
    crops: Annotated[int, Field(ge=0, le=8, strict=True)] = 2
    """How many images get crops side by side."""
    vif_model: Literal["pchip", "rational"] = "pchip"
    """The model of a VIF curve from which the analysis `adaptive` takes each image's best ξ."""


class MetricInfo(Model):
    reference: str
    """As the study names it: a built-in name, an entry point or `module:name`."""
    name: str
    unit: str
    higher_is_better: bool
    decibel_form: bool
    reads: Literal["luma", "chroma", "rgb"] | None = None
    """None in the results of release 0.1.0."""
    has_bd: bool = True


def value_text(value: Any) -> str:
    """A parameter as people write it: 4, not 4.0; true, not True."""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_effort(axis: str) -> bool:
    """Whether a parameter's name says that it trades time for bits."""
    return bool(re.fullmatch(r"(?i)e|m|s|effort|speed|method|preset|cpu[-_]?used|complexity", axis))


def is_scale(axis: str, values: Sequence[Any]) -> bool:
    """Whether an axis has an order and values in between. 420 and 444 are names, and so is a mode's number."""
    words = r"(?i)(?:.*[-_])?(?:yuv|chroma|subsampling|sample|format|mode|tune|profile|type|seed|depth|arch|model)"
    is_named = re.fullmatch(words, axis) and all(isinstance(value, int) for value in values)
    return all(map(is_number, values)) and not (is_named or set(values) <= {400, 410, 411, 420, 422, 440, 444})


def variant_name(setting: Setting) -> str:
    """`xi=0.25, csf=none`; empty for a label with one curve."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in setting.items())


class PlaneSettings(Model):
    """What the table `[yuv]` and a label's options both say of planes."""

    pixel_format: str | None = None
    matrix: Matrix | None = None
    range: Range | None = None
    chroma_siting: Siting | None = None

    @field_validator("pixel_format")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is not None:
            PixelFormat.named(name)
        return name


class YuvSettings(PlaneSettings):
    """The table `[yuv]`: what the study's files of planes do not say of themselves."""

    size: str | None = None

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.geometry()
        return self

    def geometry(self) -> Geometry:
        return Geometry.given(**self.model_dump())


class LabelOptions(PlaneSettings):
    """A label's table `options`. Any other key of a label may be a parameter of a user's codec."""

    keep_streams: StrictBool | None = None
    """By default so for every codec but `ltw`."""
    python: Text | None = None
    """The interpreter of the user's own environment."""
    title: Text | None = None
    """Its name in figures and tables."""
    depends_on: Annotated[list[Text], ONE_OR_MORE] | None = None
    """More files, folders and programs for the codec's version. An empty list says that there are none."""
    repeats: Annotated[StrictInt, Field(ge=1, le=1000)] = 1
    """How often each step is run for the least of its times."""
    scale: list[Annotated[StrictFloat, Field(gt=0, le=1)]] | None = None
    """It stands among the label's parameters as `scale`, but is not given to the codec."""
    filter: Filter = "lanczos"
    hull: Annotated[list[str], ONE_OR_MORE] = []
    target: dict[str, list[Annotated[StrictFloat, Field(allow_inf_nan=False)]]] = {}
    """`bpp` or a metric, and the values to search for."""
    tolerance: Annotated[StrictFloat, Field(gt=0)] | None = None
    """In % of a target rate, or in a metric's own units."""


class Label(Model):
    """One `[codecs.NAME]` table: a codec, and a grid whose every setting is an R/D curve."""

    name: str
    codec: str
    color: Color
    fixed: dict[str, Any]
    axes: dict[str, list[Any]]
    rate_parameter: str | None
    """What moves along a curve. None where the codec chooses a ladder itself."""
    rates: list[Any]
    """With a target, these are what the search may choose between."""
    pooled: dict[str, list[Any]] = {}
    """The axes of `options.hull`. They tell points apart, but not curves."""
    defaults: dict[str, Any] = {}
    """What the codec fills in for parameters that the study leaves out, where it is the same across the grid."""
    options: LabelOptions = LabelOptions()
    color_is_default: bool = False
    """Neither the label nor the study sets `color`."""
    rate_is_estimated: bool = False
    """Its codec makes no stream, and gives an estimate of the bits."""

    @property
    def conversion(self) -> Conversion | None:
        """How it makes planes of RGB and grey images, if it does."""
        if self.options.pixel_format is None and not (self.codec == "command" and "yuv" in self.values("input_format")):
            return None
        return Conversion(**self.options.model_dump(include=set(PlaneSettings.model_fields)))

    @property
    def settings_are_common(self) -> bool:
        """Whether each image's curve has the same settings. A ladder or a hull has its own on each."""
        return (self.rate_parameter is not None or self.codec != "ltw") and not self.pooled

    @property
    def targets(self) -> list[float]:
        return [value for values in self.options.target.values() for value in values]

    @property
    def points_a_curve(self) -> int:
        """Where its settings are common."""
        return len(self.targets or self.rates) or 1

    @property
    def curve_count(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def constants(self) -> dict[str, Any]:
        """The parameters that are the same across the grid, whether given or filled in."""
        return {**self.defaults, **self.fixed}

    def values(self, parameter: str) -> set[str]:
        """What a parameter is across the grid, as text; empty if the label does not have it."""
        known = self.constants
        return set(
            map(value_text, [known[parameter]] if parameter in known else (self.axes | self.pooled).get(parameter, []))
        )

    def settings(self) -> list[Setting]:
        """Every setting of the grid, the last axis moving fastest."""
        return [dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())]

    def members(self, setting: Setting) -> list[Setting]:
        """The settings that a curve's hull is made of, or else its own alone. They are the variants in `points`."""
        pooled = itertools.product(*self.pooled.values())
        return [{**setting, **dict(zip(self.pooled, values, strict=True))} for values in pooled]

    def split_scaling(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], Scaling]:
        """The codec's own parameters, and the rest."""
        own = dict(given)
        return own, Scaling(float(own.pop("scale")), self.options.filter) if self.options.scale else Scaling()

    def parameter_sets(self, setting: Setting) -> list[dict[str, Any]]:
        """The unchecked parameters along one member."""
        common = {**self.fixed, **setting}
        return [{**common, self.rate_parameter: rate} for rate in self.rates] if self.rate_parameter else [common]

    def counterpart(self, other: "Label", setting: Setting) -> Setting:
        """The curve of this label that a curve of `other` is compared with.

        Each axis takes the other curve's value where it has it (CSF is compared with CSF), else its first.
        """
        theirs = {} if other.name == self.name else {**other.constants, **setting}
        return {
            key: next((v for v in values if key in theirs and value_text(v) == value_text(theirs[key])), values[0])
            for key, values in self.axes.items()
        }


class PublishedCurve(Model):
    """One `[curves.NAME]` table: someone's mean curve over a set of images."""

    name: str
    title: str | None = None
    files: list[str]
    points: dict[str, tuple[list[float], list[float]]]
    """By metric: the rates in bpp, and the scores in the metric's own units."""
    images: str | int | None = None
    """The named set that it is the mean of, or how many images, where the study says so."""
    mentions: str | None = None
    """The named set that its files speak of."""
    notes: list[str] = []
    """What was assumed or left out in reading it."""


class Study(Model):
    """A checked study, with every default filled in."""

    name: str
    description: str
    folder: Path
    """What the study's own relative paths start from."""
    images: list[str]
    test_images: list[str]
    exclude: list[str]
    background: tuple[int, int, int] | None
    skip_unreadable: bool
    metrics: list[MetricInfo]
    labels: list[Label]
    anchor: str
    """A label, which the others are compared with image by image."""
    bd: BdSettings
    tuning: TuningSettings
    report: ReportSettings
    nightly: NightlySettings
    yuv: YuvSettings = YuvSettings()
    curves: list[PublishedCurve] = []
    published_anchor: str | None = None
    """The published curve that the study names as its anchor. It stands in for `anchor` among mean curves."""

    @property
    def asks_for_tuning(self) -> bool:
        """Any grid is tuned, but only then are its best parameters the study's answer."""
        return bool(self.test_images) or self.tuning != TuningSettings()

    @property
    def varies_effort(self) -> bool:
        """Such a study asks what an effort is worth."""
        return any(is_effort(axis) for label in self.labels for axis in label.axes)

    def title(self, name: str, variant: str | None = None) -> str:
        """What figures and tables call a curve of a label, or a published one."""
        for label in (label for label in self.labels if label.name == name):
            details = [variant, "estimated rate" * label.rate_is_estimated]
            return curve_name(label.options.title or name, ", ".join(filter(None, details)))
        return next((curve.title for curve in self.curves if curve.name == name and curve.title), name)

    def in_color(self) -> Self:
        """With colour for the labels that leave `color` open."""
        labels = [one.model_copy(update={"color": "ycbcr"}) if one.color_is_default else one for one in self.labels]
        return self.model_copy(update={"labels": labels})

    def label(self, name: str) -> Label:
        labels = {label.name: label for label in self.labels}
        if name not in labels:
            raise InputError(f"study {self.name} has no label {name!r}. {suggestion(name, labels)}")
        return labels[name]
