"""Numbers from arrays: image quality, visual weight maps and Bjontegaard deltas."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from metrics.base import Metric, UndefinedMetricError
    from metrics.bjontegaard import compare_curves
    from metrics.errors import InputError
    from metrics.picture import Picture
    from metrics.registry import get_metric
    from metrics.saliency import Masking, SaliencyError
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "base": ["Metric", "UndefinedMetricError"],
            "bjontegaard": ["compare_curves"],
            "errors": ["InputError"],
            "picture": ["Picture"],
            "registry": ["get_metric"],
            "saliency": ["Masking", "SaliencyError"],
        },
    )

__all__ = [
    "InputError",
    "Masking",
    "Metric",
    "Picture",
    "SaliencyError",
    "UndefinedMetricError",
    "compare_curves",
    "get_metric",
]
