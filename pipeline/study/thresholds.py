"""The table `[nightly]` of a study: what counts as a regression."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, field_validator

Limit = Annotated[float, Field(ge=0)]
PathText = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]

# A part of a curve rests on fewer points than the whole, and so moves more under a harmless change.
_PART_FACTOR = 3


class NightlySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    mean_bd_rate_percent: Limit = 0.5
    worst_bd_rate_percent: Limit = 1.5
    mean_loss_percent: Limit | None = None
    """The mean with every gain counted as 0, so that gains cannot hide losses."""
    part_bd_rate_percent: Limit | None = None
    """For the low, middle and high third of an image's curve, so that one end cannot hide the other."""
    least_overlap: Annotated[float, Field(ge=0, le=1)] = 0.75
    """The share of the baseline's qualities that a curve must still cover."""

    encode_time_percent: Limit | None = None
    decode_time_percent: Limit | None = None
    time_noise_seconds: Limit = 0.005
    """Taken off each point's time before it is held to a limit."""
    timed_labels: Annotated[list[str], Field(min_length=1)] | None = None
    """The labels that the limits on time hold for. With none, all."""

    baseline: PathText | None = None
    codec_checkout: PathText | None = None
    update: list[str] = []
    build: list[str] = []
    """Both run in `codec_checkout`, or else in the study's folder."""
    build_timeout_seconds: Annotated[float, Field(gt=0, le=1e6)] = 7200
    keep_nights: Annotated[int, Field(ge=1)] = 90
    on_failure: list[str] = []
    on_failure_timeout_seconds: Annotated[float, Field(gt=0, le=1e6)] = 60

    @field_validator("on_failure", "update", "build", mode="before")
    @classmethod
    def _argument_list(cls, given: object) -> object:
        if isinstance(given, str):
            raise ValueError('should be a list, as in ["make", "-j8"]. No shell splits it.')
        return given

    @property
    def loss_limit_percent(self) -> float:
        return self.mean_bd_rate_percent if self.mean_loss_percent is None else self.mean_loss_percent

    @property
    def part_limit_percent(self) -> float:
        given = self.part_bd_rate_percent
        return _PART_FACTOR * self.worst_bd_rate_percent if given is None else given
