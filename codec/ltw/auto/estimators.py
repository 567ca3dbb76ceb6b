"""How busy an image is, in bits per pixel, before it is quantized.

The three estimators of Martínez-Rach et al., "Adaptive dead zone estimation for wavelet based encoder", section IV.
They look at the weighted luma coefficients on the scale of 8-bit samples. Bands of many rows are sampled, which keeps
the cost at a small part of an encoding.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from codec.ltw.encoder import Encoder
from codec.ltw.entropy.trees import (
    ALPHABET,
    HEIGHT,
    ORIGIN,
    PARENT,
    START,
    STRIDE,
    WIDTH,
    Symbols,
    Table,
    band_table,
    label,
)
from codec.ltw.quantizer.dead_zone import Quantizer, quantized
from codec.ltw.transform.layout import Floats, Integers, Layout, at
from metrics.core.compiling.jit import borrowing_kernel, helper

# S-LTW with rplanes = 2 and no further quantization.
_STEP, _XI = 4.0, 0.375
_ROWS_SAMPLED = 32
_WINDOW = 1024

Counts = NDArray[np.float64]


@borrowing_kernel
def _count_sent(symbols: Symbols, bands: Table, counts: NDArray[np.int64]) -> None:
    """Count each detail band's symbols on every few rows. Those inside a lower tree are not sent, and not counted."""
    for band in range(1, len(bands) - 1):
        parent, height = bands[band, PARENT], bands[band, HEIGHT]
        orphan = bands[parent, WIDTH] == 0
        stride = max(1, height // _ROWS_SAMPLED)
        for y in range(stride // 2, height, stride):
            row = bands[band, ORIGIN] + y * bands[band, STRIDE]
            above = bands[parent, ORIGIN] + (y >> 1) * bands[parent, STRIDE]
            for x in range(bands[band, WIDTH]):
                counts[band, at(symbols[at(row + x)])] += (symbols[at(above + (x >> 1))] & 1) | orphan


def _bits(counts: NDArray[np.number]) -> float:
    """The zero-order entropy of all that was counted, in bits."""
    counts = counts[counts > 0]
    return float((counts * np.log2(counts.sum() / counts)).sum())


def _sampled_rows(height: int) -> range:
    stride = max(1, height // _ROWS_SAMPLED)
    return range(stride // 2, height, stride)


@helper(inline=False)
def _drain(counts: Counts) -> tuple[float, float]:
    """The sums of n and of n log2(n) over a table, which is left empty."""
    total = logs = 0.0
    for value in range(_WINDOW):
        count = counts[0, value] + counts[1, value]
        if count > 0:
            total, logs = total + count, logs + count * math.log2(count)
            counts[0, value] = counts[1, value] = 0
    return total, logs


@borrowing_kernel
def _rounded_bits(
    coefficients: Floats, bands: Table, scales: Floats, row: Integers, counts: Counts, rare: Counts
) -> float:
    """The entropy in bits of the rounded coefficients, from every few rows, each counted for those that it stands for.

    `counts` spans a window of values around 0. The few outside it wait in `rare`, and get windows of their own.
    """
    waiting = 0
    for band in range(1, len(bands) - 1):
        height, width, scale = bands[band, HEIGHT], bands[band, WIDTH], scales[band]
        stride = max(1, height // _ROWS_SAMPLED)
        rows = range(stride // 2, height, stride)
        weight = height / len(rows)
        for y in rows:
            start = bands[band, START] + y * width
            for x in range(width):
                row[x] = quantized(coefficients[at(start + x)], scale, np.float32(0.5)) + _WINDOW // 2
            for x in range(width):
                if 0 <= row[x] < _WINDOW:
                    # Neighbours are often equal, and would wait for each other in one table.
                    counts[x & 1, at(row[x])] += weight
                else:
                    rare[waiting, 0], rare[waiting, 1] = row[x], weight
                    waiting += 1
    total, logs = _drain(counts)
    while waiting:
        first, kept = int(rare[0, 0]) // _WINDOW * _WINDOW, 0
        for i in range(waiting):
            if first <= rare[i, 0] < first + _WINDOW:
                counts[0, int(rare[i, 0]) - first] += rare[i, 1]
            else:
                rare[kept, 0], rare[kept, 1] = rare[i, 0], rare[i, 1]
                kept += 1
        more = _drain(counts)
        total, logs, waiting = total + more[0], logs + more[1], kept
    return total * math.log2(total) - logs if total else 0.0


@lru_cache(maxsize=64)
def _sampling(layout: Layout, peak: int, csf: str) -> tuple[Table, Floats, int]:
    """The band table, each band's scale, and a bound on the number of samples."""
    bands = band_table(layout)[0]
    scales = np.float32(1) / Quantizer(peak / 255, 0.5, csf).band_steps(layout)
    return bands, scales, int(np.minimum(bands[:, HEIGHT], 2 * _ROWS_SAMPLED) @ bands[:, WIDTH])


def _coefficient_entropy(encoder: Encoder, csf: str) -> float:
    bands, scales, most = _sampling(encoder.layout, encoder.frame.peak, csf)
    scratch = np.empty(encoder.frame.width, np.int32), np.zeros((2, _WINDOW)), np.empty((most, 2))
    return _rounded_bits(encoder.coefficients[0], bands, scales, *scratch) / encoder.layout.size


def _symbol_rates(encoder: Encoder, csf: str) -> dict[str, float]:
    bands, size = band_table(encoder.layout)
    symbols, counts = np.zeros(size, np.uint8), np.zeros((len(bands), ALPHABET), np.int64)
    label(encoder.indices(Quantizer(_STEP * encoder.frame.peak / 255, _XI, csf))[0], bands, symbols)
    _count_sent(symbols, bands, counts)
    sent = np.array([height / max(len(_sampled_rows(height)), 1) for height in bands[:, HEIGHT].tolist()]) @ counts
    # PETW's symbol is a magnitude's number of bits; ours tells one bit more. The other bits and the sign go raw.
    half_octaves, has_descendants = np.divmod(np.arange(ALPHABET), 2)
    bit_counts = np.where(half_octaves < 2, half_octaves, half_octaves // 2 + 1)
    entropy = _bits(np.bincount(2 * bit_counts + has_descendants, sent)) / encoder.layout.size
    return {"symbol_entropy": entropy, "petw_bpp": entropy + float(sent @ bit_counts) / encoder.layout.size}


class Estimates:
    """An image's estimators under one set of weights. Each is computed when it is first asked for."""

    def __init__(self, encoder: Encoder, csf: str) -> None:
        self._encoder, self._csf = encoder, csf
        self._values: dict[str, float] = {}

    def __getitem__(self, name: str) -> float:
        if name not in self._values:
            if name == "coefficient_entropy":
                self._values[name] = _coefficient_entropy(self._encoder, self._csf)
            else:
                self._values |= _symbol_rates(self._encoder, self._csf)
        return self._values[name]
