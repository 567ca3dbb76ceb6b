"""PSNR-HVS (Egiazarian et al. 2006) and PSNR-HVS-M (Ponomarenko et al. 2007).

The kernels take a group of neighbouring 8x8 blocks at a time, one in each lane, so the DCT needs no shuffles.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrics.core.base import Metric, decibels, require_side
from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import SUMS, WIDE, Floats, Index, Memory, Vector, wide, wide_zeros, with_slack
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.hvs.tables import CSF, MASK

_SIDE = 8
_AREA = _SIDE * _SIDE
_GROUP_WIDTH = _SIDE * WIDE
# What is kept of a group of reference blocks: the weighted coefficients, then the strength of their masking.
_RECORD = _AREA + 1

# `_dct` leaves each output too large by a factor, which the tables absorb.
_GAINS = np.array([math.sqrt(8), *(4 * math.cos(k * math.pi / 16) for k in range(1, _SIDE))])
_ERROR_WEIGHTS = CSF / np.outer(_GAINS, _GAINS)
_ENERGY_WEIGHTS = MASK / np.outer(_GAINS, _GAINS) ** 2
_THRESHOLDS = CSF / MASK


def _dct(line: Sequence[Vector]) -> list[Vector]:
    """The scaled 8-point DCT-II of Arai, Agui and Nakajima (1988)."""
    cos2, cos4, cos6 = (math.cos(k * math.pi / 16) for k in (2, 4, 6))
    sums = [line[i] + line[7 - i] for i in range(4)]
    gaps = [line[i] - line[7 - i] for i in range(4)]
    outer, inner, outer_gap = sums[0] + sums[3], sums[1] + sums[2], sums[0] - sums[3]
    even = sums[1] - sums[2] + outer_gap
    low, middle, high = gaps[3] + gaps[2], gaps[2] + gaps[1], gaps[1] + gaps[0]
    shared = (low - high) * cos6
    turned_low, turned_high = low.fma(cos2 - cos6, shared), high.fma(cos2 + cos6, shared)
    plus, minus = middle.fma(cos4, gaps[0]), (-middle).fma(cos4, gaps[0])
    return [
        outer + inner,
        plus + turned_high,
        even.fma(cos4, outer_gap),
        minus - turned_low,
        outer - inner,
        minus + turned_low,
        (-even).fma(cos4, outer_gap),
        plus - turned_high,
    ]


def _transform_row(line: Sequence[Vector], row: int, scratch: Memory) -> None:
    for u, value in enumerate(_dct(line)):
        scratch[u * _SIDE + row] = value


def _coefficients(scratch: Memory) -> Iterator[tuple[int, tuple[int, int], Vector]]:
    """Finish the transform of the rows in `scratch`. Yields each coefficient's slot there, frequency and value."""
    for u in range(_SIDE):
        scratch.fence()
        for v, value in enumerate(_dct([scratch[u * _SIDE + row] for row in range(_SIDE)])):
            yield u * _SIDE + v, (v, u), value


class _Sum:
    """A sum of products in several chains, so that each addition need not wait for the one before."""

    def __init__(self, chains: int) -> None:
        self._chains = chains
        self._partial: list[Vector] = []

    def add(self, first: Vector, second: Vector) -> None:
        full = len(self._partial) == self._chains
        self._partial.append(first.fma(second, self._partial.pop(0)) if full else first * second)

    def total(self) -> Vector:
        return reduce(Vector.__add__, self._partial)


def _transform_rows(samples: Memory, start: Index, width: Index, scratch: Memory) -> Vector:
    """Transform the rows of a group. Returns the variance of each block's quarters over that of the whole."""
    totals, spreads = [], []
    for top in (0, 4):
        sums: list[list[Vector]] = [[], []]
        squares = [_Sum(1), _Sum(1)]
        for row in range(top, top + 4):
            line = samples.columns(start + width * row, _SIDE)
            if row == top:
                corners = line[::4]
            for side in range(2):
                # Squares of 8-bit samples add up exactly in float32. Deeper ones would cancel, and so are centred.
                part = [v if samples.bits == 8 else v - corners[side] for v in line[4 * side : 4 * side + 4]]
                sums[side] = [reduce(Vector.__add__, part + sums[side])]
                for value in part:
                    squares[side].add(value, value)
            _transform_row(line, row, scratch)
        for side, (total,) in enumerate(sums):
            spreads.append((total * (-1 / 16)).fma(total, squares[side].total()))
            totals.append(total if samples.bits == 8 else corners[side].fma(16, total))
    within = reduce(Vector.__add__, spreads)
    mean = reduce(Vector.__add__, totals) * (1 / 4)
    between = _Sum(1)
    for total in totals:
        between.add(total - mean, total - mean)
    # The least spread of integers that are not all equal is 63/64, so the bound touches flat blocks alone.
    return within * (16 / 15 * 63 / 64) / between.total().fma(1 / 16, within).max(0.5)


def _analyse(
    samples: Memory, start: Index, width: Index, scratch: Memory, keep: Callable[[int, Vector, float], None]
) -> Vector:
    """Hand `keep` each coefficient's slot, value and error weight. Returns the strength of the blocks' masking."""
    ratio = _transform_rows(samples, start, width, scratch)
    energy = _Sum(2)
    for slot, frequency, value in _coefficients(scratch):
        keep(slot, value, _ERROR_WEIGHTS[frequency])
        if slot:
            energy.add(value * _ENERGY_WEIGHTS[frequency], value)
    return (energy.total() * ratio).sqrt() * (1 / 32)


@wide
def _record_group(samples: Memory, start: Index, width: Index, scratch: Memory, records: Memory, at: Index) -> None:
    def keep(slot: int, value: Vector, weight: float) -> None:
        records[at + slot] = value * weight if slot else value

    records[at + _AREA] = _analyse(samples, start, width, scratch, keep)


@wide
def _masked_errors(samples: Memory, start: Index, width: Index, scratch: Memory, records: Memory, at: Index) -> None:
    """Leave each block's squared error in the first vector of `scratch`."""

    def keep(slot: int, value: Vector, weight: float) -> None:
        if slot * WIDE % 16 == 0:  # Once for each cache line.
            records.prefetch(at + (_RECORD + slot))
        # Both products are rounded alike, so equal blocks give exactly 0. DC terms are integers, and subtract exactly.
        scratch[slot] = abs(value * weight - records[at + slot]) if slot else (value - records[at]) * weight

    strength = -_analyse(samples, start, width, scratch, keep).max(records[at + _AREA])
    errors = _Sum(4)
    scratch.fence()
    for slot in range(_AREA):
        error = strength.fma(_THRESHOLDS.T.flat[slot], scratch[slot]).max(0) if slot else scratch[0]
        errors.add(error, error)
    scratch[0] = errors.total()


@wide
def _plain_errors(reference: Memory, samples: Memory, start: Index, width: Index, scratch: Memory) -> None:
    """Leave each block's squared error in the first vector of `scratch`."""
    for row in range(_SIDE):
        lines = (plane.columns(start + width * row, _SIDE) for plane in (samples, reference))
        _transform_row([y - x for y, x in zip(*lines, strict=True)], row, scratch)
    errors = _Sum(4)
    for _, frequency, value in _coefficients(scratch):
        error = value * _ERROR_WEIGHTS[frequency]
        errors.add(error, error)
    scratch[0] = errors.total()


@wide
def _add_errors(scratch: Memory, inside: Memory, group: Index, sums: Memory, part: Index) -> None:
    sums.accumulate(scratch[0] * inside[group], part)


@kernel()
def _record(reference: Samples, width: int, scratch: Floats, records: Floats) -> None:
    rows, groups = records.shape[:2]
    for row in range(rows):
        for group in range(groups):
            start = row * _SIDE * width + group * _GROUP_WIDTH
            _record_group(reference, start, width, scratch, records, (row * groups + group) * _RECORD)


@kernel()
def _sum_masked(
    records: Floats, samples: Samples, rows: int, width: int, inside: Floats, scratch: Floats, sums: NDArray[np.float64]
) -> None:
    for row in range(rows):
        for group in range(len(inside)):
            start = row * _SIDE * width + group * _GROUP_WIDTH
            _masked_errors(samples, start, width, scratch, records, (row * len(inside) + group) * _RECORD)
            _add_errors(scratch, inside, group, sums, group % (SUMS // WIDE))


@kernel()
def _sum_plain(
    reference: Samples,
    samples: Samples,
    rows: int,
    width: int,
    inside: Floats,
    scratch: Floats,
    sums: NDArray[np.float64],
) -> None:
    for row in range(rows):
        for group in range(len(inside)):
            _plain_errors(reference, samples, row * _SIDE * width + group * _GROUP_WIDTH, width, scratch)
            _add_errors(scratch, inside, group, sums, group % (SUMS // WIDE))


def prepare_error(reference: Picture, masked: bool) -> Callable[[Samples], float]:
    """A function for the mean squared error of the weighted coefficients, over the picture's whole blocks."""
    width = reference.width
    rows, columns = reference.height // _SIDE, width // _SIDE
    groups = -(-columns // WIDE)
    inside = wide_zeros(groups)
    inside.flat[:columns] = 1
    scratch, sums = wide_zeros(_AREA), np.zeros(SUMS)
    flatten = with_slack(reference.samples, max(groups * _GROUP_WIDTH - width, 0))
    known: NDArray[Any] = flatten(reference.samples).copy()
    if masked:
        records = wide_zeros(rows, groups, _RECORD)
        _record(known, width, scratch, records)
        known = records
    add_up: Callable[..., None] = _sum_masked if masked else _sum_plain

    def error(distorted: Samples) -> float:
        sums.fill(0)
        add_up(known, flatten(distorted), rows, width, inside, scratch, sums)
        return math.fsum(sums.tolist()) / (rows * columns * _AREA)

    return error


class PsnrHvs(Metric):
    """PSNR of DCT coefficients weighted by contrast sensitivity, if `masked` less what the block's texture hides."""

    declared = Version(1, first="3d00f4abbdf15c2d")
    unit = "dB"
    cost = 0.4e-3

    def __init__(self, name: str, *, masked: bool) -> None:
        self.name = name
        self.masked = masked

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_side(reference, self.name, _SIDE)
        error = prepare_error(reference, self.masked)
        return lambda distorted: decibels(error(distorted), reference.peak)


METRICS = (PsnrHvs("psnr_hvs", masked=False), PsnrHvs("psnr_hvs_m", masked=True))
