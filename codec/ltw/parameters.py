"""The parameters of `ltw`, and the settings that they come to."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field, field_validator

from codec.base import Parameters, Params
from codec.ltw.quantizer import MAX_STEP, MIN_STEP, MIN_XI, Quantizer
from metrics.errors import InputError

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
    rho: float = Field(0.0, ge=0, le=0.5, description="ρ, added to ξ: 0 truncates, 0.5 rounds.")
    quantizer: Literal["usq", "usdzq"] | None = Field(None, description="A preset for xi and delta.")
    csf: Literal["none", "2013", "2017"] = Field("none", description="The contrast sensitivity weights.")
    sign_coding: bool = Field(True, description="Predict signs from their neighbours. If false, each takes one bit.")

    @field_validator("csf", mode="before")
    @classmethod
    def _year_as_text(cls, value: object) -> object:
        return str(value) if type(value) is int else value


def check(params: Params) -> dict[str, Any]:
    """Check a parameter set, and resolve `quantizer` and `rplanes` into `xi` and `delta`. It can be checked again."""
    checked = LtwParameters(**params).model_dump()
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
        checked[name] = default if checked[name] is None else checked[name] + 0.0
    if checked["xi"] + checked["rho"] > 1:
        raise InputError(f"xi + rho is at most 1, not {checked['xi']:g} + {checked['rho']:g}. Lower one of them.")
    return checked


def _imply(checked: dict[str, Any], source: str, implied: dict[str, float]) -> None:
    """Set what `source` stands for. It leaves no room for a rounding term."""
    for name, value in {**implied, "rho": 0.0}.items():
        if checked[name] not in (None, value):
            raise InputError(f"{source} means {name} = {value:g}, but {name} is {checked[name]:g}. Leave one out.")
        checked[name] = value


@dataclass(frozen=True, slots=True)
class Settings:
    """All that decides a payload, which is every parameter but δ. With neither `step` nor `bpp`, it is a ladder."""

    step: float | None
    bpp: float | None
    xi: float
    """ξ + ρ: Eqs. 2 and 3 of "Adaptive dead zone estimation for wavelet based encoder" use only their sum."""
    csf: str
    sign_coding: bool

    @classmethod
    def of(cls, checked: Params) -> "Settings":
        step = checked["step"] if checked["q"] is None else 2 * checked["q"] * 2 ** checked["rplanes"]
        return cls(step, checked["bpp"], checked["xi"] + checked["rho"], checked["csf"], checked["sign_coding"])

    @property
    def is_ladder(self) -> bool:
        return self.step is None and self.bpp is None

    def quantizer(self, step: float) -> Quantizer:
        return Quantizer(step, self.xi, self.csf)
