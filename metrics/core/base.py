"""What a quality metric is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from metrics.core.errors import InputError
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version, declared_version

if TYPE_CHECKING:
    from metrics.core.yuv.picture import YuvPicture


class UndefinedMetricError(InputError):
    """A metric has no value for this image or pair. The message is the reason, and is stored in its place."""


def require_side(picture: Picture, name: str, side: int) -> None:
    """Raise `UndefinedMetricError` unless both sides of the picture reach the least that the metric `name` takes."""
    if min(picture.width, picture.height) < side:
        raise UndefinedMetricError(
            f"the image is {picture.width}x{picture.height}, and {name} needs at least {side}x{side}"
        )


def decibels(mean_squared_error: float, peak: int) -> float:
    """The peak signal-to-noise ratio of an error, which is infinite if there is none."""
    return 10 * math.log10(peak * peak / mean_squared_error) if mean_squared_error else math.inf


class Metric(ABC):
    """A full-reference quality metric."""

    declared = Version(1, first="d18f2e565b947372")
    name: str
    """The result column, and the name in a study."""
    unit: str = ""
    higher_is_better: bool = True
    decibel_form: bool = False
    """True if the values approach 1 from below, so that curves may be compared in dB, as -10 log10(1 - value)."""
    color: bool = False
    """True if the metric takes pictures as they are, grey or RGB. Otherwise it is given their luma."""
    asks_for_color: bool = False
    """True if a study that names it, and no `color`, is coded in colour."""
    has_bd: bool = True
    """False if it does not follow the rate, and so has no Bjontegaard deltas."""
    shares_work: bool = False
    """True if the metrics of its class cost little more together than one does."""
    on_planes: bool = False
    """True if it takes colour as Y, Cb and Cr, and has `prepare_planes`."""
    cost: float = 20e-3
    """Rough CPU seconds for a megapixel, which sizes tasks."""

    @abstractmethod
    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        """Do the reference's side of the work once, and return a function that scores distorted samples.

        Either step may raise `UndefinedMetricError`. The function must not keep its argument, which is reused.
        """

    def prepare_planes(self, reference: "YuvPicture") -> "Callable[[YuvPicture], float] | None":
        """`prepare` for YCbCr planes as they are, of which the distorted may be deeper than the reference's.

        With None, the metric is given their Y plane, or if it takes colour, RGB.
        """
        return None

    def version(self) -> str:
        """Text that changes whenever the metric's values might. Stored scores are reused only while it stays."""
        return declared_version(type(self)).text


class MappedMetric(Metric):
    """A metric that can show where the error lies."""

    map_top: float
    """The value that gets the brightest colour. It is fixed, so that two maps can be compared."""

    @abstractmethod
    def error_map(self, reference: Picture, distorted: Picture) -> NDArray[Any]:
        """A value for each pixel, which is 0 where there is no error."""
