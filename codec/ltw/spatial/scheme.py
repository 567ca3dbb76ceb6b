"""The parameters that take `ltw` off its plain path: the transform, and how the step varies."""

from dataclasses import dataclass
from typing import Any

from codec.base import Params
from metrics.core.errors import InputError
from metrics.core.lifting.transform import EDGE_THRESHOLD
from metrics.saliency.metric import DEFAULT_MASKING, Masking

_MASKING = ("contrast", "exponent", "floor")
_NAMES = ("qpa", "transform", "allocation", "edge_threshold", *(f"masking_{name}" for name in _MASKING))


def check_scheme(given: Params, checked: dict[str, Any]) -> None:
    """Fill in the defaults that depend on other parameters, and refuse a parameter that would have no effect.

    If none of these parameters is given, all are left out, so that they add no columns to a plain study's results.
    """
    if not any(name in given for name in _NAMES):
        for name in _NAMES:
            del checked[name]
        return
    adaptive = checked["transform"] == "adaptive"
    if adaptive and checked["allocation"] is None:
        checked["allocation"] = "weights"
    salient = checked["allocation"] == "saliency"
    if salient and checked["qpa"]:
        raise InputError('qpa and allocation = "saliency" each set the step of a block. Choose one.')
    dependants = [
        ("edge_threshold", float(EDGE_THRESHOLD), adaptive, 'transform = "adaptive"'),
        *((f"masking_{name}", getattr(DEFAULT_MASKING, name), salient, 'allocation = "saliency"') for name in _MASKING),
    ]
    for name, default, used, condition in dependants:
        if used and checked[name] is None:
            checked[name] = default
        elif not used and checked[name] is not None:
            raise InputError(f"{name} is used only with {condition}. Set that, or leave {name} out.")


@dataclass(frozen=True, slots=True)
class Scheme:
    """What a coder is built for. Step, ξ and CSF may then vary from one coding to the next."""

    edge_threshold: int | None = None
    """None for the 9/7 transform."""
    delta: float | None = None
    """δ, only for the adaptive transform, whose encoder predicts from what the decoder will have."""
    allocation: str | None = None
    masking: Masking | None = None
    qpa: bool = False

    @classmethod
    def of(cls, checked: Params) -> "Scheme":
        if "transform" not in checked:
            return PLAIN
        adaptive, salient = checked["transform"] == "adaptive", checked["allocation"] == "saliency"
        return cls(
            int(checked["edge_threshold"]) if adaptive else None,
            checked["delta"] if adaptive else None,
            checked["allocation"],
            Masking(**{name: checked[f"masking_{name}"] for name in _MASKING}) if salient else None,
            checked["qpa"],
        )


PLAIN = Scheme()
