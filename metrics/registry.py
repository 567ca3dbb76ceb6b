"""Metrics by name.

To build one in, subclass `Metric` in `metrics/FAMILY/metric.py`, with `declared`, and list it in that `METRICS`. Name
it in `_MODERN`, so that a user's metric of that name keeps working. Run `make seal`, and test it against an
independent program's values.
"""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from metrics.core.base import Metric
from metrics.core.errors import InputError, suggestion
from metrics.core.plugins.loading import load_plugin, plugin_names
from metrics.python import PluginMetric

ENTRY_POINTS = "evalpipe.metrics"

SETS = {
    "jpegai": tuple(f"jpegai_{name}" for name in ("ms_ssim", "iw_ssim", "vif", "fsim", "nlpd", "vmaf", "psnr_hvs")),
    "aom": (
        *(f"aom_{name}" for name in ("psnr_y", "psnr_cb", "psnr_cr", "ssim_db", "ms_ssim_db", "psnr_hvs")),
        *("ciede2000", "vmaf", "vmaf_neg", "aom_cambi"),
    ),
}
_OF_TEST_CONDITIONS = ("psnr_ycbcr_1411", *(f"psnr_{name}_ctc" for name in ("y", "cb", "cr", "ycbcr", "ycbcr_1411")))
_MODERN = {
    "ssimulacra2": "metrics.ssimulacra2.metric",
    **dict.fromkeys(("butteraugli_max", "butteraugli_3norm"), "metrics.butteraugli.metric"),
    "ms_ssim_rgb": "metrics.ssim.rgb",
    **dict.fromkeys(("xpsnr_y", "xpsnr_u", "xpsnr_v"), "metrics.xpsnr.metric"),
    **dict.fromkeys((*SETS["jpegai"], *(f"jpegai_psnr_{plane}" for plane in "yuv")), "metrics.jpegai.metric"),
    **dict.fromkeys(("jpegai_vmaf", *SETS["aom"]), "metrics.libvmaf.metric"),
}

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
    **_MODERN,
    **dict.fromkeys(_OF_TEST_CONDITIONS, "metrics.psnr.metric"),
}
# `score` gives these only when they are named. The first two are slow to prepare, and rest on constants of ours.
ON_REQUEST = ("d2", "d3", *_OF_TEST_CONDITIONS, *_MODERN)
# Release 0.1.0 left these names to users, so a user's metric may still have one.
_NOT_RESERVED = (*_OF_TEST_CONDITIONS, *_MODERN)


def metric_names() -> list[str]:
    """The built-in metrics, then those that installed packages offer."""
    return list(dict.fromkeys([*BUILT_IN, *plugin_names(ENTRY_POINTS)]))


def is_reserved(name: str) -> bool:
    """Whether users' metrics may not have it. SQL does not tell columns apart by case."""
    return name.lower() in BUILT_IN.keys() - _NOT_RESERVED


def without_sets(names: Sequence[str]) -> list[str]:
    """With each set's members in its place, but for those that are named too."""
    sets = {name: SETS[name] for name in names if name in SETS and name not in plugin_names(ENTRY_POINTS)}
    members = {name: [one for one in own if one not in names] for name, own in sets.items()}
    return [one for name in names for one in members.get(name, [name])]


def get_metric(name: str, folder: Path | None = None) -> Metric:
    """The metric called `name`. A `module:name` is looked for in `folder` first, by default the current one."""
    if name in BUILT_IN and not (name in _NOT_RESERVED and name in plugin_names(ENTRY_POINTS)):
        found: Metric = next(metric for metric in import_module(BUILT_IN[name]).METRICS if metric.name == name)
        return found
    plugin = load_plugin(name, ENTRY_POINTS, folder or Path.cwd())
    if plugin is None and name in SETS:
        raise InputError(f"{name!r} is a set of metrics. Name one of {', '.join(SETS[name])}.")
    if plugin is None:
        raise InputError(f"there is no metric {name!r}. {suggestion(name, [*metric_names(), *SETS])}")
    metric = PluginMetric(plugin)
    if is_reserved(metric.name):
        raise InputError(f"{name} is called {metric.name!r}, as a built-in metric is. Give it a name of its own.")
    return metric
