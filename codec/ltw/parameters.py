"""The parameters of `ltw`, and the settings that they come to."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from codec.base import Parameters, Params
from codec.ltw.auto.predictors import BUNDLED_FILE, DEFAULT_PREDICTOR, Formula, load_predictor
from codec.ltw.quantizer.dead_zone import MAX_STEP, MIN_STEP, MIN_XI, Quantizer
from codec.ltw.spatial.scheme import PLAIN, Scheme, check_scheme
from metrics.core.errors import InputError

RATE_PARAMETERS = ("step", "bpp", "q")

_DEFAULTS = {"xi": 0.25, "delta": 0.4}
_PRESETS = {"usq": {"xi": 0.5, "delta": 0.5}, "usdzq": {"xi": 0.0, "delta": 0.5}}
_DEFAULT_RPLANES, _MAX_RPLANES = 2.0, 15


class LtwParameters(Parameters):
    step: float | None = Field(None, ge=MIN_STEP, le=MAX_STEP, description="The quantizer's step Δ, in sample units.")
    bpp: float | None = Field(None, gt=0, le=1e4, description="A target rate in bits per pixel, never exceeded.")
    q: float | None = Field(None, ge=MIN_STEP, le=1e4, description="S-LTW's fine quantizer: Δ = 2 q 2^rplanes.")
    rplanes: float | None = Field(
        None, ge=2, le=_MAX_RPLANES, multiple_of=1, description="The bit planes that S-LTW drops; 2 unless given."
    )
    xi: float | None = Field(None, ge=MIN_XI, le=1, description="ξ: the dead zone is 2(1 − ξ)Δ wide. Default 0.25.")
    delta: float | None = Field(None, ge=0, le=1, description="δ: where in its interval a value is put. Default 0.4.")
    predictor: str | None = Field(None, description='The curve that xi = "auto" uses. Default "vif".')
    predictor_file: str | None = Field(None, description="A report's predictors.csv, in place of the bundled one.")
    rho: float = Field(0.0, ge=0, le=0.5, description="ρ, added to ξ: 0 truncates, 0.5 rounds.")
    quantizer: Literal["usq", "usdzq"] | None = Field(None, description="A preset for xi and delta.")
    csf: Literal["none", "2013", "2017"] = Field("none", description="The contrast sensitivity weights.")
    two_contexts: bool = Field(False, description="Code symbols with the original LTW's two models, in place of ours.")
    sign_coding: bool = Field(True, description="Predict signs from their neighbours. If false, each takes one bit.")
    qpa: bool = Field(False, description="Adapt the step to each block's visual activity, as WPSNR weights it.")
    transform: Literal["cdf97", "adaptive"] = Field("cdf97", description="CDF 9/7, or Claypoole's adaptive lifting.")
    allocation: Literal["variance", "weights", "saliency"] | None = Field(
        None, description='What shares the bits between code blocks. Default "weights" with the adaptive transform.'
    )
    edge_threshold: float | None = Field(
        None, ge=0, le=255, multiple_of=1, description="The adaptive transform's edge, in 255ths of the peak."
    )
    masking_contrast: float | None = Field(None, ge=1e-6, le=10, description="Saliency's C_M: where masking sets in.")
    masking_exponent: float | None = Field(None, ge=0, le=2, description="Saliency's ε: how fast masking grows.")
    masking_floor: float | None = Field(None, ge=0.01, le=255, description="Saliency's least luminance, of 255.")

    @field_validator("csf", mode="before")
    @classmethod
    def _year_as_text(cls, value: object) -> object:
        return str(value) if type(value) is int else value


def _with_formulas(params: Params, folder: Path) -> dict[str, Any]:
    """Checked by the model, but for `xi` and `delta` as text: "auto" becomes its predictor's formula or number."""
    texts = {name: params[name] for name in _DEFAULTS if isinstance(params.get(name), str)}
    checked = LtwParameters(**{**params, **dict.fromkeys(texts)}).model_dump()
    file, checked["predictor_file"] = checked["predictor_file"], None
    if "auto" in texts.values():
        checked["predictor"] = checked["predictor"] or DEFAULT_PREDICTOR
        values = load_predictor(checked["predictor"], checked["csf"], folder / file if file else BUNDLED_FILE)
        for name, value in zip(_DEFAULTS, values, strict=True):
            if texts.get(name) == "auto" or (name == "delta" and params.get(name) is None):
                texts[name] = value
        if not any(isinstance(value, str) for value in texts.values()):
            checked["predictor"] = None
    elif file or (checked["predictor"] and not texts):
        raise InputError('a predictor is used only with xi = "auto". Set that, or leave the predictor out.')
    for name, value in texts.items():
        try:
            checked[name] = str(Formula.parse(value)) if isinstance(value, str) else value
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return checked


def check(params: Params, folder: Path = Path()) -> dict[str, Any]:
    """Check a parameter set, and resolve `quantizer`, `rplanes` and "auto" into `xi` and `delta`.

    These are then numbers or formulas (see `auto.resolving`). The result can be checked again, and needs no file.
    """
    checked = _with_formulas(params, folder)
    check_scheme(params, checked)
    rates = [name for name in RATE_PARAMETERS if checked[name] is not None]
    if len(rates) > 1:
        raise InputError(f"{' and '.join(rates)} each set the rate. Give only one of them.")
    if checked["q"] is not None and checked["rplanes"] is None:
        checked["rplanes"] = _DEFAULT_RPLANES
    if preset := checked["quantizer"]:
        if checked["rplanes"] is not None:
            raise InputError(f"quantizer = {preset!r} and the two-stage q and rplanes are two quantizers. Choose one.")
        _imply(checked, f"quantizer = {preset!r}", _PRESETS[preset])
        checked["quantizer"] = None
    if rplanes := checked["rplanes"]:
        # Rounding to 2q, adding 1 and dropping the planes is floor((|c| / 2q + 1.5) / 2^rplanes): one dead zone.
        _imply(checked, f"the two-stage quantizer with rplanes = {rplanes:g}", {"xi": 1.5 / 2**rplanes})
    for name, default in _DEFAULTS.items():
        # Adding 0 turns -0.0 into 0.0, which would otherwise be another setting.
        if not isinstance(checked[name], str):
            checked[name] = default if checked[name] is None else checked[name] + 0.0
    if not isinstance(checked["xi"], str) and checked["xi"] + checked["rho"] > 1:
        raise InputError(f"xi + rho is at most 1, not {checked['xi']:g} + {checked['rho']:g}. Lower one of them.")
    return checked


def _imply(checked: dict[str, Any], source: str, implied: dict[str, float]) -> None:
    """Set what `source` stands for. It leaves no room for a rounding term."""
    for name, value in {**implied, "rho": 0.0}.items():
        if checked[name] not in (None, value):
            raise InputError(f"{source} means {name} = {value:g}, but {name} is {checked[name]}. Leave one out.")
        checked[name] = value


@dataclass(frozen=True, slots=True)
class Settings:
    """All that decides a payload, which leaves out δ under 9/7. With neither `step` nor `bpp`, it is a ladder."""

    step: float | None
    bpp: float | None
    xi: float
    """ξ + ρ: Eqs. 2 and 3 of "Adaptive dead zone estimation for wavelet based encoder" use only their sum."""
    csf: str
    sign_coding: bool
    two_contexts: bool = False
    scheme: Scheme = PLAIN

    @classmethod
    def of(cls, checked: Params) -> "Settings":
        step = checked["step"] if checked["q"] is None else 2 * checked["q"] * 2 ** checked["rplanes"]
        xi, two_contexts = checked["xi"] + checked["rho"], checked["two_contexts"]
        return cls(step, checked["bpp"], xi, checked["csf"], checked["sign_coding"], two_contexts, Scheme.of(checked))

    @property
    def is_plain(self) -> bool:
        """Whether it is the 9/7 transform with one step everywhere, which is all that a `Backend` need know."""
        return self.scheme == PLAIN

    @property
    def is_ladder(self) -> bool:
        return self.step is None and self.bpp is None

    def quantizer(self, step: float) -> Quantizer:
        return Quantizer(step, self.xi, self.csf)
