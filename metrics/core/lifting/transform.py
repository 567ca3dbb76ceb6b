"""The adaptive transform of Claypoole, Davis, Sweldens and Baraniuk (2003), and the weights of its subbands.

Along an axis, a pair of samples becomes its mean (the update, which comes first) and its half difference, less a
prediction from 1, 3, 5 or 7 means. A level does this along the rows, then down the columns of both halves. Nothing is
scaled, so the transform is far from isometric. The last sample of an odd length is its own mean.

Bands are listed as LL, then HL, LH and HH of each level from the coarsest. Streams depend on the order of the float64
operations, none of which may be fused. For integer samples they are all exact.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from metrics.core.compiling.jit import kernel

Plane = NDArray[np.float64]
Reaches = NDArray[np.uint8]
"""How many means on either side each prediction uses: 0 to 3, for 1 to 7 taps."""

LEVELS = 6
EDGE_THRESHOLD = 16
"""In 255ths of the peak. See `Predictors`; the rule and this value are ours."""
_ISOLATION = 4.0

DOWN, ALONG = 0, 1
_REACH = 3
_MARGIN = _REACH + 1
# By reach, the weights of mean[n + k] - mean[n - k] for k = 1, 2, 3. N taps are exact for a degree below N.
_TAPS = np.array([[0, 0, 0], [128, 0, 0], [176, -24, 0], [201, -44, 5]]) / 1024
_at = np.uint64


@kernel(inline=True)
def _is_smooth(first: float, second: float, third: float, fourth: float, threshold: float) -> bool:
    """Whether no edge lies between the middle two of four means."""
    return abs(third - second) - _ISOLATION * (abs(second - first) + abs(fourth - third)) <= threshold


@kernel()
def _choose(padded: Plane, row_length: int, stride: int, threshold: float, reaches: Reaches) -> None:
    for y in range(reaches.shape[0]):
        for x in range(reaches.shape[1]):
            here, clear, reach = y * row_length + x + _MARGIN * stride, True, 0
            for k in range(_REACH):
                for step in (stride, -stride):
                    near = here + k * step
                    first, second = padded[_at(near - step)], padded[_at(near)]
                    clear &= _is_smooth(
                        first, second, padded[_at(near + step)], padded[_at(near + 2 * step)], threshold
                    )
                reach += clear
            reaches[y, x] = reach


@kernel()
def _predict(padded: Plane, row_length: int, stride: int, reaches: Reaches, out: Plane) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            here, total = y * row_length + x + _MARGIN * stride, 0.0
            for k in range(_REACH):
                span = padded[_at(here + (k + 1) * stride)] - padded[_at(here - (k + 1) * stride)]
                total += _TAPS[reaches[y, x], k] * span
            out[y, x] = total


class Predictors:
    """The choice of predictor at each place: the longest whose support crosses no edge.

    An edge is a jump between two means that exceeds four times the jumps on either side, added up, by more than the
    threshold. A mere gradient would not do: on the soft edges of photographs the long predictors are the better ones.

    A choice is made when it is first needed, and kept. So a new instance adapts to a picture, and a used one makes the
    transform linear. HL and HH share the vertical choices of LL and LH.
    """

    def __init__(self, peak: int, edge_threshold: int = EDGE_THRESHOLD) -> None:
        self._threshold = edge_threshold * peak / 255
        self.reaches: dict[tuple[int, int], Reaches] = {}
        """By level (1 is the finest) and axis."""

    def predict(self, means: Plane, level: int, axis: int, shape: tuple[int, ...]) -> Plane:
        """The expected half differences, of which there are `shape`."""
        out = np.empty(shape)
        if not means.size:
            return out
        padded = _mirrored(means, axis)
        geometry = padded.ravel(), padded.shape[1], 1 if axis == ALONG else padded.shape[1]
        if (level, axis) not in self.reaches:
            self.reaches[level, axis] = np.empty(means.shape, np.uint8)
            _choose(*geometry, self._threshold, self.reaches[level, axis])
        _predict(*geometry, self.reaches[level, axis], out)
        return out


def _lines(plane: Plane, axis: int) -> Plane:
    return plane.T if axis == ALONG else plane


def _room(like: Plane, axis: int, length: int) -> Plane:
    return np.empty((like.shape[0], length) if axis == ALONG else (length, like.shape[1]))


def _mirrored(plane: Plane, axis: int) -> Plane:
    """`np.pad(mode="symmetric")` along one axis, which takes less time to set up."""
    length = plane.shape[axis]
    padded = _room(plane, axis, length + 2 * _MARGIN)
    source, target = _lines(plane, axis), _lines(padded, axis)
    target[_MARGIN:-_MARGIN] = source
    for place in (*range(-_MARGIN, 0), *range(length, length + _MARGIN)):
        target[place + _MARGIN] = source[min(place % (2 * length), (-1 - place) % (2 * length))]
    return padded


def _split(plane: Plane, axis: int) -> tuple[Plane, Plane]:
    """The means and the half differences of pairs."""
    pairs = plane.shape[axis] // 2
    means, halves = _room(plane, axis, plane.shape[axis] - pairs), _room(plane, axis, pairs)
    lines, mean_lines, half_lines = (_lines(array, axis) for array in (plane, means, halves))
    np.subtract(lines[1::2], lines[: 2 * pairs : 2], out=half_lines)
    halves *= 0.5
    np.subtract(lines[1::2], half_lines, out=mean_lines[:pairs])
    mean_lines[pairs:] = lines[2 * pairs :]
    return means, halves


def _merge(means: Plane, halves: Plane, axis: int) -> Plane:
    pairs = halves.shape[axis]
    plane = _room(means, axis, means.shape[axis] + pairs)
    lines, mean_lines, half_lines = (_lines(array, axis) for array in (plane, means, halves))
    np.subtract(mean_lines[:pairs], half_lines, out=lines[: 2 * pairs : 2])
    np.add(mean_lines[:pairs], half_lines, out=lines[1::2])
    lines[2 * pairs :] = mean_lines[pairs:]
    return plane


def level_means(plane: Plane, levels: int = LEVELS) -> list[Plane]:
    """The plane, then its low band after each level: the means of blocks of side 2, 4, 8 and so on."""
    means = [plane]
    for _ in range(levels):
        means.append(_split(_split(means[-1], ALONG)[0], DOWN)[0])
    return means


def analyse(plane: Plane, predictors: Predictors) -> list[Plane]:
    """The bands of a plane, predicted from its own means."""
    details: list[Plane] = []
    for level in range(1, LEVELS + 1):
        if plane.size == 1:
            break
        left, right = _split(plane, ALONG)
        right -= predictors.predict(left, level, ALONG, right.shape)
        (plane, lh), (hl, hh) = _split(left, DOWN), _split(right, DOWN)
        lh -= predictors.predict(plane, level, DOWN, lh.shape)
        hh -= predictors.predict(hl, level, DOWN, hh.shape)
        details[:0] = hl, lh, hh
    return [plane, *details]


def synthesise(bands: Sequence[Plane], predictors: Predictors) -> Plane:
    """The inverse of `analyse`. New `predictors` choose from the means as they are rebuilt."""
    plane = bands[0]
    for first in range(1, len(bands), 3):
        level, (hl, lh, hh) = (len(bands) - first) // 3, bands[first : first + 3]
        left = _merge(plane, lh + predictors.predict(plane, level, DOWN, lh.shape), DOWN)
        right = _merge(hl, hh + predictors.predict(hl, level, DOWN, hh.shape), DOWN)
        right += predictors.predict(left, level, ALONG, right.shape)
        plane = _merge(left, right, ALONG)
    return plane


class Pyramid:
    """The updates of a plane, which no predictor or quantizer changes."""

    def __init__(self, plane: Plane) -> None:
        self._halves: list[tuple[Plane, Plane]] = []
        while len(self._halves) < LEVELS and plane.size > 1:
            left, right = _split(plane, ALONG)
            plane, lower = _split(left, DOWN)
            self._halves.append((lower, right))
        self._top = plane

    def code(self, predictors: Predictors, quantized: Callable[[int, Plane], Plane]) -> Plane:
        """Analyse in a closed loop, and return the decoder's plane.

        `quantized` takes a band's number and values, and returns what the decoder will have of them. Choices and
        predictions use only that, so `synthesise` repeats them bit for bit with no side information.
        """
        plane = quantized(0, self._top)
        for level, (lower, right) in reversed(list(enumerate(self._halves, 1))):
            first = 1 + 3 * (len(self._halves) - level)
            expected = predictors.predict(plane, level, DOWN, lower.shape)
            left = _merge(plane, quantized(first + 1, lower - expected) + expected, DOWN)
            expected_right = predictors.predict(left, level, ALONG, right.shape)
            hl, hh = _split(right - expected_right, DOWN)
            hl = quantized(first, hl)
            expected = predictors.predict(hl, level, DOWN, hh.shape)
            right = _merge(hl, quantized(first + 2, hh - expected) + expected, DOWN)
            right += expected_right
            plane = _merge(left, right, ALONG)
        return plane


def synthesis_weights(shapes: Sequence[tuple[int, ...]], inverse: Callable[[list[Plane]], Plane]) -> list[float]:
    """The w of Cagnazzo and Pesquet-Popescu's Eq. 1: the mean energy of each band's synthesis functions.

    `inverse` is linear, and is given fixed random signs in one band at a time. The functions of a band are nearly
    orthogonal, so one such probe is right to a few percent in a band of 64, and better in larger ones. An empty band
    gets 1.
    """
    zeros = [np.zeros(shape) for shape in shapes]
    weights = []
    for number, band in enumerate(zeros):
        # The raw bits of PCG64, unlike a Generator's numbers, are the same in every release of NumPy.
        signs = (np.random.PCG64(number).random_raw(band.size) >> 63).reshape(band.shape) * 2.0 - 1
        probe = [*zeros[:number], signs, *zeros[number + 1 :]]
        weights.append(float(np.square(inverse(probe)).sum()) / band.size if band.size else 1.0)
    return weights


def subband_weights(bands: Sequence[Plane], predictors: Predictors) -> list[float]:
    """The weights of a plane's bands, under the choices that analysed it."""
    return synthesis_weights([band.shape for band in bands], lambda probe: synthesise(probe, predictors))
