"""The CDF 9/7 transform by lifting, with whole-sample symmetric borders and a gain of √2 in both filters.

A level is one pass down the plane: the four vertical steps run a row behind one another, and each finished row is
filtered while it is in the cache. Streams depend on the order of the float32 operations: columns, then rows, then one
multiplication by the band's gain; the inverse mirrors it. None may be reordered or fused.
"""

import numpy as np

from codec.ltw.transform.layout import Floats, Layout, aligned_empty, at
from metrics.core.compiling.jit import borrowing_kernel, helper

# The factorisation of Daubechies and Sweldens (1998): predict, update, predict, update, scale.
LIFTING_WEIGHTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
LOW_GAIN = 1.149604398860241

_ANALYSIS = np.array(LIFTING_WEIGHTS, np.float32)
_SYNTHESIS = -_ANALYSIS[::-1]
# Room for the mirrored samples on either side of each half of a line.
_MARGIN = 16


@helper()
def lifted(value: np.float32, before: np.float32, after: np.float32, weight: np.float32) -> np.float32:
    return value + weight * (before + after)


@helper()
def band_gain(height: int, width: int, high_row: int, high_column: int) -> float:
    """What the analysis multiplies a band by. A side of 1 is not filtered, and has no gain."""
    vertical = 1.0 if height == 1 else 1 / LOW_GAIN if high_row else LOW_GAIN
    horizontal = 1.0 if width == 1 else 1 / LOW_GAIN if high_column else LOW_GAIN
    return vertical * horizontal


@helper(inline=False)
def _lift(data: Floats, target: int, before: int, after: int, count: int, weight: np.float32) -> None:
    for i in range(count):
        data[at(target + i)] = lifted(data[at(target + i)], data[at(before + i)], data[at(after + i)], weight)


@helper(inline=False)
def _lift_columns(plane: Floats, height: int, width: int, front: int, weights: Floats) -> None:
    """Step k of the four, on the row k behind `front`."""
    for step in range(4):
        row = front - step
        if height > 1 and 0 <= row < height:
            below = row + 1 if row + 1 < height else row - 1
            _lift(plane, row * width, abs(row - 1) * width, below * width, width, weights[step])


@helper(inline=False)
def _lift_line(line: Floats, width: int, first_is_high: int, weights: Floats) -> None:
    """All four steps on a row whose even samples start at `_MARGIN`, with the odd ones another margin after them."""
    highs = width // 2
    lows = width - highs
    low, high = _MARGIN, 2 * _MARGIN + lows
    for step in range(4 if highs else 0):
        if (step + first_is_high) & 1:
            line[at(low + lows)] = line[at(low + lows - 1)]
            target, before, count = high, low, highs
        else:
            line[at(high - 1)] = line[at(high)]
            line[at(high + highs)] = line[at(high + highs - 1)]
            target, before, count = low, high - 1, lows
        _lift(line, target, before, before + 1, count, weights[step])


@helper(inline=False)
def _scale(source: Floats, start: int, target: Floats, target_start: int, count: int, gain: float) -> None:
    for i in range(count):
        target[at(target_start + i)] = source[at(start + i)] * np.float32(gain)


@helper()
def _row_starts(height: int, width: int, row: int) -> tuple[int, int]:
    """Where the low and high halves of a row lie among the coefficients. In an even row, the low half is of LL."""
    low_rows, lows, highs = (height + 1) // 2, (width + 1) // 2, width // 2
    if row & 1:
        return low_rows * width + row // 2 * lows, low_rows * highs + height * lows + row // 2 * highs
    return row // 2 * lows, low_rows * lows + row // 2 * highs


@borrowing_kernel
def _analyse(plane: Floats, height: int, width: int, low_band: Floats, coefficients: Floats, line: Floats) -> None:
    lows, highs = (width + 1) // 2, width // 2
    high = 2 * _MARGIN + lows
    for front in range(1, height + 3, 2):
        _lift_columns(plane, height, width, front, _ANALYSIS)
        for row in range(max(front - 3, 0), min(front - 1, height)):
            for i in range(highs):
                line[at(_MARGIN + i)] = plane[at(row * width + 2 * i)]
                line[at(high + i)] = plane[at(row * width + 2 * i + 1)]
            line[at(_MARGIN + lows - 1)] = plane[at(row * width + 2 * lows - 2)]
            _lift_line(line, width, 1, _ANALYSIS)
            left, right = _row_starts(height, width, row)
            _scale(
                line, _MARGIN, coefficients if row & 1 else low_band, left, lows, band_gain(height, width, row & 1, 0)
            )
            _scale(line, high, coefficients, right, highs, band_gain(height, width, row & 1, 1))


@borrowing_kernel
def _synthesise(plane: Floats, height: int, width: int, low_band: Floats, coefficients: Floats, line: Floats) -> None:
    lows, highs = (width + 1) // 2, width // 2
    high = 2 * _MARGIN + lows
    for front in range(0, height + 3, 2):
        for row in range(front, min(front + 2, height)):
            left, right = _row_starts(height, width, row)
            source = coefficients if row & 1 else low_band
            _scale(source, left, line, _MARGIN, lows, 1 / band_gain(height, width, row & 1, 0))
            _scale(coefficients, right, line, high, highs, 1 / band_gain(height, width, row & 1, 1))
            _lift_line(line, width, 0, _SYNTHESIS)
            for i in range(highs):
                plane[at(row * width + 2 * i)] = line[at(_MARGIN + i)]
                plane[at(row * width + 2 * i + 1)] = line[at(high + i)]
            plane[at(row * width + 2 * lows - 2)] = line[at(_MARGIN + lows - 1)]
        _lift_columns(plane, height, width, front, _SYNTHESIS)


class Transform:
    """Transforms flat planes of one size, and owns the scratch space for it."""

    def __init__(self, layout: Layout) -> None:
        self._shapes = layout.low_shapes
        self._low_bands = [aligned_empty(height * width) for height, width in self._shapes[1:]]
        self._line = aligned_empty(self._shapes[0][1] + 3 * _MARGIN)

    def forward(self, plane: Floats, coefficients: Floats) -> None:
        """Fill `coefficients`. The plane is used up."""
        for shape, low_band in zip(self._shapes, self._low_bands, strict=False):
            _analyse(plane, *shape, low_band, coefficients, self._line)
            plane = low_band
        coefficients[: plane.size] = plane

    def inverse(self, coefficients: Floats, plane: Floats) -> None:
        """Fill `plane`."""
        planes = [plane, *self._low_bands]
        planes[-1][:] = coefficients[: planes[-1].size]
        for level in reversed(range(len(self._low_bands))):
            _synthesise(planes[level], *self._shapes[level], planes[level + 1], coefficients, self._line)
