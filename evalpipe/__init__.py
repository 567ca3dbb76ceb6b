"""Batch evaluation of image codecs. These are the supported names; each loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

from evalpipe._clash import PACKAGES, refuse_clash

refuse_clash()

if TYPE_CHECKING:
    from cluster import ClusterError, ClusterSpec, Site, SiteError
    from codec import Codec, CodecError, Parameters, get_codec
    from metrics import (
        InputError,
        Masking,
        Metric,
        Picture,
        PixelFormat,
        SaliencyError,
        UndefinedMetricError,
        YuvPicture,
        compare_curves,
        get_metric,
    )
    from pipeline import Results, StorageError, load_study, read_image, write_image
    from workflows import RunOptions, query, run_study, write_report

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("evalpipe")
        if name not in __all__:
            raise AttributeError(f"module 'evalpipe' has no attribute {name!r}")
        return next(getattr(package, name) for package in map(import_module, PACKAGES) if name in package.__all__)

    def __dir__() -> list[str]:
        return list(__all__)


__all__ = [
    "ClusterError",
    "ClusterSpec",
    "Codec",
    "CodecError",
    "InputError",
    "Masking",
    "Metric",
    "Parameters",
    "Picture",
    "PixelFormat",
    "Results",
    "RunOptions",
    "SaliencyError",
    "Site",
    "SiteError",
    "StorageError",
    "UndefinedMetricError",
    "YuvPicture",
    "compare_curves",
    "get_codec",
    "get_metric",
    "load_study",
    "query",
    "read_image",
    "run_study",
    "write_image",
    "write_report",
]
