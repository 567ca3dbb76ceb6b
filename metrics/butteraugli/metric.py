"""Butteraugli's map of distances, in which 1 is about where a difference shows, and two ways of pooling it."""

from collections.abc import Callable, Iterator

import numpy as np

from metrics.butteraugli import kernels, tables
from metrics.butteraugli.kernels import BORDER, PLANES
from metrics.core.base import MappedMetric, require_side
from metrics.core.compiling.simd import LANES, Floats, aligned_zeros, round_up
from metrics.core.light import as_channels, light_table
from metrics.core.picture import Picture, Samples
from metrics.core.sharing import shared
from metrics.core.versions.declared import Version

# Both pictures' planes take 150 bytes a pixel. A larger picture goes in bands, and its reference is not kept.
_MOST_PIXELS = 4_500_000
# The blurs and the mask reach 37 rows, which are twice as many at the second scale.
_OVERLAP = 76


def _scales(side: int, room: int, use: str) -> Floats:
    """What makes up for the taps that fall outside a line. Adaptation mirrors the picture instead."""
    taps = tables.taps(use)
    inside = np.ones(side) if use == "adaptation" else np.convolve(np.ones(side), taps)[len(taps) // 2 :][:side]
    return np.pad(1 / inside, (0, room - side)).astype(np.float32)


class _Planes:
    """One picture at one scale."""

    def __init__(self, height: int, width: int) -> None:
        self.height, self.width = height, width
        rows, columns = round_up(height, kernels.ROWS_AT_ONCE), round_up(width, LANES)
        # Odd numbers of cache lines and of rows keep the rows and the planes out of each other's cache sets.
        pitch = (round_up(columns + 2 * BORDER, 2 * LANES) // (2 * LANES) | 1) * 2
        self.all = aligned_zeros(len(PLANES), rows + 2 * BORDER + 1, pitch).reshape(len(PLANES), -1, pitch * LANES)
        self._lines = aligned_zeros(kernels.ROWS_AT_ONCE, pitch).reshape(kernels.ROWS_AT_ONCE, -1)
        self._scales = {
            use: (_scales(height, rows, use).repeat(LANES).reshape(rows, LANES), _scales(width, columns, use))
            for use in kernels.BLURS
        }
        self._mask = self._scales["adaptation"][1]

    def __getitem__(self, name: str) -> Floats:
        plane: Floats = self.all[PLANES.index(name)]
        return plane

    def _inside(self, name: str) -> Floats:
        return self[name][BORDER : BORDER + self.height, BORDER : BORDER + self.width]

    def _blur(self, use: str, sources: str, targets: str) -> None:
        for source, target in zip(sources.split(), targets.split(), strict=True):
            kernels.blur(kernels.BLURS.index(use), self[source], self[target], *self._scales[use], self._lines)

    def _step(self, step: Callable[..., object], reference: "_Planes | None" = None) -> None:
        kernels.apply_step(kernels.STEPS.index(step), self.all, (reference or self).all, self._mask, self.height)

    def split(self) -> None:
        """From the light to the bands and the activity."""
        for light, end in ((self.all[:3], BORDER + self.height), (self.all[:3].swapaxes(1, 2), BORDER + self.width)):
            light[:, [BORDER - 1, BORDER - 2, end, end + 1]] = light[:, [BORDER, BORDER + 1, end - 1, end - 2]]
        self._blur("adaptation", "red green blue", "lf_x lf_y lf_b")
        self._step(kernels.adapt)
        self._blur("low", "uf_x uf_y error", "lf_x lf_y lf_b")
        self._step(kernels.take_low)
        self._blur("middle", "uf_x uf_y error", "mf_x mf_y mf_b")
        self._step(kernels.take_middle)
        self._blur("high", "uf_x uf_y", "hf_x hf_y")
        self._step(kernels.take_high)
        self._blur("mask", "error", "activity")

    def make_masks(self) -> None:
        """From the three least activities near each pixel."""
        activity = self._inside("activity")
        padded, least = np.pad(activity, 3, constant_values=np.inf), [activity.copy(), 2 * activity, 2 * activity]
        for row, column in ((row, column) for row in (0, 3, 6) for column in (0, 3, 6) if (row, column) != (3, 3)):
            offered = padded[row : row + self.height, column : column + self.width]
            for rank in (2, 1):
                np.minimum(least[rank], np.maximum(least[rank - 1], offered), out=least[rank])
            np.minimum(least[0], offered, out=least[0])
        masking = 0.45 * least[0] + 0.3 * least[1] + 0.25 * least[2]
        for name, (a, b, c) in ((kernels.AC_WEIGHT, tables.AC_MASK), (kernels.DC_WEIGHT, tables.DC_MASK)):
            self[name][:] = 0
            self._inside(name)[:] = (tables.GLOBAL_SCALE * (1 + a / (b * masking + c))) ** 2

    def compare(self, reference: "_Planes") -> None:
        """Leaves the squared distances in `error`."""
        self._step(kernels.differ, reference)
        for name, term in tables.LINE_TERMS.items():
            planes = self[name], reference[kernels.AC_WEIGHT], self["error"]
            kernels.add_lines(kernels.LINES.index(term.lines), *planes, self.height, len(self._mask) // LANES)


class _Comparison:
    """A prepared reference, or a band of one, and room for a distorted picture."""

    def __init__(self, samples: Samples, peak: int, two_scales: bool) -> None:
        height, width = samples.shape[:2]
        sizes = [(height, width), *[((height + 1) // 2, (width + 1) // 2)] * two_scales]
        self._reference, self._distorted = ([_Planes(*size) for size in sizes] for _ in range(2))
        self._table = light_table(peak)
        self._split(samples, self._reference)
        for planes in self._reference:
            planes.make_masks()

    def _split(self, samples: Samples, scales: list[_Planes]) -> None:
        halves = scales[1].all if len(scales) > 1 else scales[0].all[:0]
        kernels.fill_light(as_channels(samples), self._table, scales[0].all, halves)
        for planes in scales:
            planes.split()

    def fill(self, samples: Samples, top: int, distances: Floats) -> None:
        self._split(samples, self._distorted)
        for planes, reference in zip(self._distorted, self._reference, strict=True):
            planes.compare(reference)
        errors = [planes["error"] for planes in self._distorted]
        kernels.combine(errors[0], errors[1] if len(errors) > 1 else errors[0][:0], top, distances)


def _bands(height: int, width: int) -> Iterator[tuple[slice, slice]]:
    """The rows that each gives, and those that it needs for that. They start at even rows."""
    step = max(_MOST_PIXELS // width - 2 * _OVERLAP, _OVERLAP) // 2 * 2
    for top in range(0, height, step):
        yield slice(top, top + step), slice(max(top - _OVERLAP, 0), top + step + _OVERLAP)


def prepare_map(reference: Picture) -> Callable[[Samples], Floats]:
    """The function gives the same array each time, with new content."""
    two_scales = min(reference.width, reference.height) >= tables.LEAST_SIDE_FOR_TWO_SCALES
    distances = np.empty((reference.height, reference.width), np.float32)
    whole = _Comparison(reference.samples, reference.peak, two_scales) if distances.size <= _MOST_PIXELS else None

    def distance_map(distorted: Samples) -> Floats:
        if whole:
            whole.fill(distorted, 0, distances)
        for own, needed in () if whole else _bands(*distances.shape):
            band = _Comparison(reference.samples[needed], reference.peak, two_scales)
            band.fill(distorted[needed], own.start - needed.start, distances[own])
            del band
        return distances

    return distance_map


def three_norm(distances: Floats) -> float:
    """As libjxl has it: the mean of the 3-norm, the 6-norm and the 12-norm."""
    sums = np.zeros((3, distances.shape[1]))
    kernels.add_powers(distances, sums)
    return float(((sums.sum(axis=1) / distances.size) ** (1 / np.array([3, 6, 12]))).mean())


class Butteraugli(MappedMetric):
    declared = Version(1)
    higher_is_better = False
    color = asks_for_color = shares_work = True
    cost = 40e-3
    map_top = 4.0

    def __init__(self, name: str, pool: Callable[[Floats], float]) -> None:
        self.name, self._pool = name, pool

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_side(reference, self.name, tables.LEAST_SIDE)
        distance_map = shared(Butteraugli, lambda: prepare_map(reference))
        return lambda distorted: float(self._pool(distance_map(distorted)))

    def error_map(self, reference: Picture, distorted: Picture) -> Floats:
        return prepare_map(reference)(distorted.samples)


METRICS = (Butteraugli("butteraugli_max", np.max), Butteraugli("butteraugli_3norm", three_norm))
