"""How busy an image is, in bits per pixel, before it is quantized.

The three estimators of Martínez-Rach et al., "Adaptive dead zone estimation for wavelet based encoder", section IV.
They look at the weighted luma coefficients on the scale of 8-bit samples. Bands of many rows are sampled, which keeps
the cost at a small part of an encoding.
"""

import numpy as np
from numpy.typing import NDArray

from codec.ltw.encoder import Encoder
from codec.ltw.jit import borrowing_kernel
from codec.ltw.layout import at
from codec.ltw.quantizer import Quantizer
from codec.ltw.trees import ALPHABET, HEIGHT, ORIGIN, PARENT, STRIDE, WIDTH, Symbols, Table, band_table, label

# S-LTW with rplanes = 2 and no further quantization.
_STEP, _XI = 4.0, 0.375
_ROWS_SAMPLED = 32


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


def _bits(counts: NDArray[np.float64]) -> float:
    """The zero-order entropy of all that was counted, in bits."""
    counts = counts[counts > 0]
    return float((counts * np.log2(counts.sum() / counts)).sum())


def _sampled_rows(height: int) -> range:
    stride = max(1, height // _ROWS_SAMPLED)
    return range(stride // 2, height, stride)


def _coefficient_entropy(encoder: Encoder, csf: str) -> float:
    indices = encoder.indices(Quantizer(encoder.frame.peak / 255, 0.5, csf))[0]
    values, weights = [np.empty(0, np.int32)], [np.empty(0)]
    for band in encoder.layout.bands[1:]:
        if band.height and band.width:
            rows = _sampled_rows(band.height)
            values.append(indices[band.span].reshape(band.height, -1)[rows.start :: rows.step].ravel())
            weights.append(np.full(len(values[-1]), band.height / len(rows)))
    sample = np.concatenate(values)
    return _bits(np.bincount(sample - sample.min(initial=0), np.concatenate(weights))) / encoder.layout.size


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
