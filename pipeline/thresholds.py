"""The table `[nightly]` of a study: what counts as a regression."""

from pydantic import BaseModel, ConfigDict


class NightlySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)
