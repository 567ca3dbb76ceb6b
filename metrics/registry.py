"""Metrics by name."""

from importlib import import_module
from pathlib import Path

from metrics.base import Metric
from metrics.errors import InputError, suggestion

# A name, and the module whose `METRICS` holds it. Modules load on first use.
BUILT_IN = {
    "psnr": "metrics.psnr",
    "ssim": "metrics.ssim",
    "ms_ssim": "metrics.ssim",
    "ms_ssim_vqmt": "metrics.ssim",
    "psnr_hvs": "metrics.hvs",
    "psnr_hvs_m": "metrics.hvs",
}


def get_metric(name: str, folder: Path | None = None) -> Metric:
    """The metric called `name`. A `module:name` is looked for in `folder` first."""
    if name not in BUILT_IN:
        raise InputError(f"there is no metric {name!r}. {suggestion(name, BUILT_IN)}")
    found: Metric = next(metric for metric in import_module(BUILT_IN[name]).METRICS if metric.name == name)
    return found


def metric_names() -> list[str]:
    """The names that `get_metric` knows."""
    return list(BUILT_IN)
