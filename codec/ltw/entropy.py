"""Quantized indices to bytes and back, whatever transform and quantizer made them.

The payload is one range code. It opens with the number of magnitude classes in use. Channels follow one another, and
in each the bands from coarse to fine, row by row: first the row's symbols, then the sign and raw bits of each of its
significant coefficients. LL is sent as differences from the left neighbour, or in the first column the upper one.
"""

import numpy as np

from codec.ltw import contexts, range_coder, trees
from codec.ltw.contexts import Notes
from codec.ltw.jit import borrowing_kernel, helper
from codec.ltw.layout import Integers, Layout, at
from codec.ltw.range_coder import PRECISION, State, Words
from codec.ltw.stream import DamagedStreamError
from codec.ltw.trees import HEIGHT, ORIGIN, START, STRIDE, WIDTH, Symbols, Table

_CLASS_COUNT_BITS = 6


@helper(inline=False)
def _put_symbols(
    state: State, words: Words, models: Integers, alphabet: int, kind: int, weight: int,
    symbols: Symbols, row: int, notes: Notes, columns: Notes, count: int, significant: Notes,
) -> tuple[State, int]:  # fmt: skip
    """Code a row's symbols at `columns`. List the significant ones, and return their number."""
    childless, model_size, found = contexts.is_childless(kind), range_coder.model_size(alphabet), 0
    for i in range(count):
        x = np.int64(columns[i])
        west, far_west = np.int64(symbols[at(row + x - 1)]), np.int64(symbols[at(row + x - 2)])
        model = contexts.symbol_context(kind, np.int64(notes[at(x)]), weight, west, far_west) * model_size
        symbol = np.int64(symbols[at(row + x)])
        state = range_coder.put_symbol(state, words, models, model, alphabet >> childless, symbol >> childless)
        significant[at(found)] = x
        found += symbol > 1
    return state, found


@helper(inline=False)
def _take_symbols(
    state: State, words: Words, models: Integers, alphabet: int, kind: int, weight: int,
    symbols: Symbols, row: int, notes: Notes, columns: Notes, count: int, significant: Notes,
) -> tuple[State, int]:  # fmt: skip
    childless, model_size, found = contexts.is_childless(kind), range_coder.model_size(alphabet), 0
    for i in range(count):
        x = np.int64(columns[i])
        west, far_west = np.int64(symbols[at(row + x - 1)]), np.int64(symbols[at(row + x - 2)])
        model = contexts.symbol_context(kind, np.int64(notes[at(x)]), weight, west, far_west) * model_size
        state, symbol = range_coder.take_symbol(state, words, models, model, alphabet >> childless)
        symbols[at(row + x)] = symbol << childless
        significant[at(found)] = x
        found += symbol << childless > 1
    return state, found


@helper(inline=False)
def _put_values(
    state: State, words: Words, models: Integers, adapt: bool, setting: tuple[int, int, int, int],
    symbols: Symbols, signs: Symbols, row: int, indices: Integers, start: int, columns: Notes, count: int,
) -> State:  # fmt: skip
    """Code the sign and the raw bits of a row's significant coefficients."""
    for i in range(count):
        x = np.int64(columns[i])
        index = np.int64(indices[at(start + x)])
        negative = int(index < 0)
        model, predicted = contexts.sign_context(signs, row + x, setting)
        signs[at(row + x)] = 1 + negative
        odds, miss = np.int64(models[at(model)]), negative ^ predicted
        first, size = range_coder.bit_interval(odds, miss)
        state = range_coder.put_interval(state, words, first, size, PRECISION)
        if adapt:
            models[at(model)] = range_coder.adapted(odds, miss)
        bits = trees.raw_bit_count(np.int64(symbols[at(row + x)]) >> 1)
        state = range_coder.put_interval(state, words, abs(index) & ((1 << bits) - 1), 1, bits)
    return state


@helper(inline=False)
def _take_values(
    state: State, words: Words, models: Integers, adapt: bool, setting: tuple[int, int, int, int],
    symbols: Symbols, signs: Symbols, row: int, indices: Integers, start: int, columns: Notes, count: int,
) -> State:  # fmt: skip
    for i in range(count):
        x = np.int64(columns[i])
        model, predicted = contexts.sign_context(signs, row + x, setting)
        odds = np.int64(models[at(model)])
        miss = range_coder.peek_bit(state, odds)
        first, size = range_coder.bit_interval(odds, miss)
        state = range_coder.take_interval(state, words, first, size, PRECISION)
        if adapt:
            models[at(model)] = range_coder.adapted(odds, miss)
        negative = miss ^ predicted
        signs[at(row + x)] = 1 + negative
        magnitude_class = np.int64(symbols[at(row + x)]) >> 1
        magnitude, bits = trees.least_magnitude(magnitude_class), trees.raw_bit_count(magnitude_class)
        if bits:
            raw = range_coder.peek(state, bits)
            state = range_coder.take_interval(state, words, raw, 1, bits)
            magnitude += raw
        indices[at(start + x)] = magnitude * (1 - 2 * negative)
    return state


@borrowing_kernel
def _code_channel(
    decoding: bool, state: State, words: Words, symbol_models: Integers, alphabet: int, sign_models: Integers,
    sign_coding: bool, bands: Table, symbols: Symbols, signs: Symbols, indices: Integers,
    columns: Notes, inherited: Notes, notes: Notes, significant: Notes,
) -> State:  # fmt: skip
    """The one walk over a channel, in either direction. A decoder starts with symbols and indices of zero."""
    for band in range(len(bands) - 1):
        kind, weight = contexts.kind_of(bands, band), contexts.west_weight(bands, band)
        setting = contexts.sign_setting(bands, band)
        count = 0
        for y in range(bands[band, HEIGHT]):
            if y & 1 == 0:
                count = contexts.open_blocks(symbols, bands, band, y, columns, inherited)
            if count == 0:
                continue
            contexts.take_notes(symbols, bands, band, y, inherited, notes)
            row, start = bands[band, ORIGIN] + y * bands[band, STRIDE], bands[band, START] + y * bands[band, WIDTH]
            if decoding:
                state, found = _take_symbols(
                    state,
                    words,
                    symbol_models,
                    alphabet,
                    kind,
                    weight,
                    symbols,
                    row,
                    notes,
                    columns,
                    count,
                    significant,
                )
                state = _take_values(
                    state,
                    words,
                    sign_models,
                    sign_coding,
                    setting,
                    symbols,
                    signs,
                    row,
                    indices,
                    start,
                    significant,
                    found,
                )
            else:
                state, found = _put_symbols(
                    state,
                    words,
                    symbol_models,
                    alphabet,
                    kind,
                    weight,
                    symbols,
                    row,
                    notes,
                    columns,
                    count,
                    significant,
                )
                state = _put_values(
                    state,
                    words,
                    sign_models,
                    sign_coding,
                    setting,
                    symbols,
                    signs,
                    row,
                    indices,
                    start,
                    significant,
                    found,
                )
    return state


class EntropyCoder:
    """Codes indices of the shape (channels, layout.size), each under 2**24 in magnitude. It owns scratch space."""

    def __init__(self, layout: Layout, channels: int) -> None:
        self._bands, map_size = trees.band_table(layout)
        self._low_band = layout.bands[0]
        self._symbols = np.zeros((channels, map_size), np.uint8)
        self._signs = np.empty(map_size, np.uint8)
        self._rows = tuple(np.empty((4, layout.low_shapes[0][1] + 2), np.uint16))
        # A symbol, a sign and the raw bits take at most 16 + 7 + 22 bits. Pages that stay unwritten cost nothing.
        self._words = np.empty(channels * layout.size * 3 // 2 + 4, np.uint32)

    def encode(self, indices: Integers, *, sign_coding: bool) -> bytes:
        low = self._low_values(indices)
        kept = low.copy()
        low[:, :, 1:] -= kept[:, :, :-1]
        low[:, 1:, 0] -= kept[:, :-1, 0]
        for channel, symbols in zip(indices, self._symbols, strict=True):
            trees.label(channel, self._bands, symbols)
        classes = int(self._symbols.max()) // 2 + 1
        state = range_coder.put_interval(range_coder.ENCODER_START, self._words, classes - 1, 1, _CLASS_COUNT_BITS)
        state = self._code(False, state, self._words, classes, sign_coding, indices)
        low[:] = kept
        return range_coder.finish(state, self._words)

    def decode(self, payload: bytes, indices: Integers, *, sign_coding: bool) -> None:
        """Fill `indices`."""
        state, words = range_coder.start_decoding(payload)
        classes = range_coder.peek(state, _CLASS_COUNT_BITS) + 1
        if classes > trees.CLASSES:
            raise DamagedStreamError("its coefficients are larger than an encoder makes them")
        state = range_coder.take_interval(state, words, classes - 1, 1, _CLASS_COUNT_BITS)
        indices.fill(0)
        self._symbols.fill(0)
        if not range_coder.ended_with(self._code(True, state, words, classes, sign_coding, indices), payload):
            raise DamagedStreamError("its coefficients do not end where the stream does")
        low = self._low_values(indices)
        low[:, :, 0] = low[:, :, 0].cumsum(axis=1)
        low[:] = low.cumsum(axis=2)

    def _low_values(self, indices: Integers) -> Integers:
        band = self._low_band
        return indices[:, band.span].reshape(-1, band.height, band.width)

    def _code(
        self, decoding: bool, state: State, words: Words, classes: int, sign_coding: bool, indices: Integers
    ) -> State:
        symbol_models, sign_models = contexts.symbol_models(2 * classes), contexts.sign_models()
        for channel, symbols in zip(indices, self._symbols, strict=True):
            self._signs.fill(0)
            state = _code_channel(
                decoding, state, words, symbol_models, 2 * classes, sign_models, sign_coding,
                self._bands, symbols, self._signs, channel, *self._rows,
            )  # fmt: skip
        return state
