"""Contrast sensitivity weights, by which a band is multiplied before it is quantized."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from codec.ltw.transform.layout import HH, HL, LH, LL, MAX_LEVELS, Layout

# As printed by Martínez-Rach et al.: a row for each level from the finest, with the columns LH, HH, HL.
_COLUMNS = (LH, HH, HL)
WEIGHTS = {
    "none": ((1.0, 1.0, 1.0),) * MAX_LEVELS,
    # "Enhancing LTW image encoder with perceptual coding and GPU-optimized 2D-DWT transform", section 2.3.
    "2013": (
        (1.1795, 1.0000, 1.7873),
        (3.4678, 2.4457, 4.8524),
        (6.2038, 5.5841, 6.4957),
        (6.4177, 6.4964, 6.1187),
        (5.1014, 5.5254, 4.5678),
        (3.5546, 3.9300, 3.1580),
    ),
    # "Optimizing the image R/D coding performance by tuning quantization parameters", Table 1.
    "2017": (
        (1.8087, 1.0000, 1.2908),
        (4.8900, 2.2772, 3.8166),
        (6.5463, 5.4529, 6.3709),
        (5.5814, 6.5077, 6.0516),
        (3.9753, 5.2705, 4.4666),
        (2.7694, 3.6969, 3.0868),
    ),
}


@lru_cache(maxsize=64)
def band_weights(layout: Layout, csf: str) -> NDArray[np.float64]:
    """A weight for each band of the layout. That of LL is 1."""
    table = WEIGHTS[csf]
    return np.array(
        [1.0 if b.orientation == LL else table[b.level - 1][_COLUMNS.index(b.orientation)] for b in layout.bands]
    )
