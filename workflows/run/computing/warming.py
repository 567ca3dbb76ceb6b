"""What the driver does while it waits for the first results: it compiles, where no cache has the kernels yet."""

from contextlib import suppress

import numpy as np

from metrics.bjontegaard import compare_curves
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer
from pipeline.work.catalog import Catalog

_QUICK_TO_RUN = ("metrics.psnr", "metrics.ssim", "metrics.hvs", "metrics.butteraugli", "metrics.vif")


def warm_up(catalog: Catalog, *, shares_cache: bool) -> None:
    """A worker starts with its codec's kernels, and then finds the metrics' done."""
    if shares_cache and (metrics := [one for one in catalog.metrics if type(one).__module__.startswith(_QUICK_TO_RUN)]):
        image = catalog.images[0]
        samples = np.zeros((176, 176), np.uint8 if image.peak < 256 else np.uint16)
        with suppress(InputError):
            Scorer(Picture(samples, image.peak), metrics).score(samples + 1)
    compare_curves([1, 2, 4], [1, 2, 3], [1, 2, 4], [1.5, 2.5, 3.5])
