"""What the kernels are told of a layout and of quantizers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.transform.cdf97 import band_gain
from codec.ltw.transform.layout import Floats, Layout

IntegerRows = Annotated[NDArray[np.int32], "int32[:, ::1]"]

# The columns of a quantizer's table. SHIFT is that of the picture at δ = 0, and the next that of each unit of δ.
SCALE, ROUNDING, STEP, SHIFT = range(4)
COLUMNS = SHIFT + 2


@lru_cache(maxsize=256)
def _rows(layout: Layout, quantizer: Quantizer) -> Floats:
    """Each is asked for when it is coded, and again when it is scored."""
    rows = np.empty((len(layout.bands), COLUMNS), np.float32)
    rows[:], rows[0] = (0, quantizer.xi, 0, -quantizer.xi, 1), (0, 0.5, 0, 0, 0)
    rows[:, STEP] = steps = quantizer.band_steps(layout)
    rows[:, SCALE] = np.float32(1) / steps
    return rows


def quantizer_table(layout: Layout, quantizers: Sequence[Quantizer]) -> Floats:
    """As (quantizer, band, column). The CSF weight is in a band's scale and step, and so costs no pass of its own."""
    return np.array([_rows(layout, quantizer) for quantizer in quantizers])


def gain_table(layout: Layout) -> Floats:
    """As (level from the finest, analysis or synthesis, orientation)."""
    gains = np.array([[band_gain(*shape, band >> 1, band & 1) for band in range(4)] for shape in layout.low_shapes])
    return np.stack([gains, 1 / gains], axis=1).astype(np.float32)
