"""Numbers from arrays: image quality, visual weight maps and Bjontegaard deltas."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from metrics.bjontegaard import compare_curves
    from metrics.core.base import Metric, UndefinedMetricError
    from metrics.core.errors import InputError
    from metrics.core.picture import Picture
    from metrics.core.yuv.format import PixelFormat
    from metrics.core.yuv.picture import YuvPicture
    from metrics.registry import get_metric
    from metrics.saliency.metric import Masking, SaliencyError
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "core.base": ["Metric", "UndefinedMetricError"],
            "bjontegaard": ["compare_curves"],
            "core.errors": ["InputError"],
            "core.picture": ["Picture"],
            "core.yuv.format": ["PixelFormat"],
            "core.yuv.picture": ["YuvPicture"],
            "registry": ["get_metric"],
            "saliency.metric": ["Masking", "SaliencyError"],
        },
    )

__all__ = [
    "InputError",
    "Masking",
    "Metric",
    "Picture",
    "PixelFormat",
    "SaliencyError",
    "UndefinedMetricError",
    "YuvPicture",
    "compare_curves",
    "get_metric",
]
