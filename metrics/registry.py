"""Metrics by name."""

from importlib import import_module
from pathlib import Path

from metrics.base import Metric
from metrics.errors import InputError, suggestion
from metrics.plugin_metric import PluginMetric
from metrics.plugins import load_plugin, plugin_names

ENTRY_POINTS = "evalpipe.metrics"

# A name, and the module whose `METRICS` holds it. Modules load on first use.
BUILT_IN = {
    "psnr": "metrics.psnr",
    "ssim": "metrics.ssim",
    "ms_ssim": "metrics.ssim",
    "ms_ssim_vqmt": "metrics.ssim",
    "psnr_hvs": "metrics.hvs",
    "psnr_hvs_m": "metrics.hvs",
    "wpsnr": "metrics.wpsnr",
    "wpsnr_vtm": "metrics.wpsnr",
    "vif": "metrics.vif",
    "vifp": "metrics.vif",
    "d2": "metrics.saliency",
    "d3": "metrics.saliency",
    "psnr_y": "metrics.psnr",
    "psnr_cb": "metrics.psnr",
    "psnr_cr": "metrics.psnr",
    "psnr_ycbcr": "metrics.psnr",
    "psnr_rgb": "metrics.psnr",
    "wpsnr_y": "metrics.wpsnr",
    "wpsnr_cb": "metrics.wpsnr",
    "wpsnr_cr": "metrics.wpsnr",
    "wpsnr_vtm_y": "metrics.wpsnr",
    "wpsnr_vtm_cb": "metrics.wpsnr",
    "wpsnr_vtm_cr": "metrics.wpsnr",
}
# Slow to prepare, and resting on constants of ours: `score` gives them only when they are named.
ON_REQUEST = ("d2", "d3")


def metric_names() -> list[str]:
    """The built-in metrics, then those that installed packages offer."""
    return list(dict.fromkeys([*BUILT_IN, *plugin_names(ENTRY_POINTS)]))


def get_metric(name: str, folder: Path | None = None) -> Metric:
    """The metric called `name`. A `module:name` is looked for in `folder` first, by default the current one."""
    if name in BUILT_IN:
        found: Metric = next(metric for metric in import_module(BUILT_IN[name]).METRICS if metric.name == name)
        return found
    plugin = load_plugin(name, ENTRY_POINTS, folder or Path.cwd())
    if plugin is None:
        raise InputError(f"there is no metric {name!r}. {suggestion(name, metric_names())}")
    metric = PluginMetric(plugin)
    # SQL does not tell columns apart by case.
    if metric.name.lower() in BUILT_IN:
        raise InputError(f"{name} is called {metric.name!r}, as a built-in metric is. Give it a name of its own.")
    return metric
