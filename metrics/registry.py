"""Metrics by name."""

from importlib import import_module
from pathlib import Path

from metrics.core.base import Metric
from metrics.core.errors import InputError, suggestion
from metrics.core.plugins.loading import load_plugin, plugin_names
from metrics.python import PluginMetric

ENTRY_POINTS = "evalpipe.metrics"

_OF_TEST_CONDITIONS = ("psnr_ycbcr_1411", *(f"psnr_{name}_ctc" for name in ("y", "cb", "cr", "ycbcr", "ycbcr_1411")))

# A name, and the module whose `METRICS` holds it. Modules load on first use.
BUILT_IN = {
    "psnr": "metrics.psnr.metric",
    "ssim": "metrics.ssim.metric",
    "ms_ssim": "metrics.ssim.metric",
    "ms_ssim_vqmt": "metrics.ssim.metric",
    "psnr_hvs": "metrics.hvs.metric",
    "psnr_hvs_m": "metrics.hvs.metric",
    "wpsnr": "metrics.wpsnr.metric",
    "wpsnr_vtm": "metrics.wpsnr.metric",
    "vif": "metrics.vif.metric",
    "vifp": "metrics.vif.metric",
    "d2": "metrics.saliency.metric",
    "d3": "metrics.saliency.metric",
    "psnr_y": "metrics.psnr.metric",
    "psnr_cb": "metrics.psnr.metric",
    "psnr_cr": "metrics.psnr.metric",
    "psnr_ycbcr": "metrics.psnr.metric",
    "psnr_rgb": "metrics.psnr.metric",
    "wpsnr_y": "metrics.wpsnr.metric",
    "wpsnr_cb": "metrics.wpsnr.metric",
    "wpsnr_cr": "metrics.wpsnr.metric",
    "wpsnr_vtm_y": "metrics.wpsnr.metric",
    "wpsnr_vtm_cb": "metrics.wpsnr.metric",
    "wpsnr_vtm_cr": "metrics.wpsnr.metric",
    **dict.fromkeys(_OF_TEST_CONDITIONS, "metrics.psnr.metric"),
}
# `score` gives these only when they are named. The first two are slow to prepare, and rest on constants of ours.
ON_REQUEST = ("d2", "d3", *_OF_TEST_CONDITIONS)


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
