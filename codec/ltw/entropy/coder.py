"""Quantized indices to bytes and back, whatever transform and quantizer made them.

The payload is one range code. It opens with the number of magnitude classes in use. Channels follow one another, and
in each the bands from coarse to fine, row by row: first the row's symbols, then the sign and raw bits of each of its
significant coefficients. LL is sent as differences from the left neighbour, or in the first column the upper one.
"""

from typing import NamedTuple

import numpy as np

from codec.ltw.entropy import contexts, range_coder, trees
from codec.ltw.entropy.contexts import Notes
from codec.ltw.entropy.range_coder import PRECISION, State, Words
from codec.ltw.entropy.trees import HEIGHT, ORIGIN, START, STRIDE, WIDTH, Symbols, Table
from codec.ltw.stream import DamagedStreamError
from codec.ltw.transform.layout import Integers, Layout, at
from metrics.core.compiling.jit import borrowing_kernel, helper

_CLASS_COUNT_BITS = 6


class _Work(NamedTuple):
    """What the kernels share while they code one channel."""

    words: Words
    alphabet: int
    symbol_models: Integers
    sign_models: Integers
    sign_coding: bool
    two_contexts: bool
    bands: Table
    symbols: Symbols
    signs: Symbols
    indices: Integers
    # The rest describe the current row.
    columns: Notes
    inherited: Notes
    notes: Notes
    significant: Notes


@helper(inline=False)
def _put_symbols(state: State, work: _Work, band: int, row: int, count: int) -> tuple[State, int]:
    """Code the row's symbols at the first `count` of the columns. List the significant ones, and count them."""
    symbols, keys, models = work.symbols, work.notes, work.symbol_models
    kind, weight = contexts.kind_of(work.bands, band), contexts.west_weight(work.bands, band)
    childless, model_size, found = contexts.is_childless(kind), range_coder.model_size(work.alphabet), 0
    # Unlike the decoder, the encoder knows the whole row, and can finish its contexts in vectors.
    for x in range(work.bands[band, WIDTH]):
        keys[x] = contexts.context_key(keys[x], weight, symbols[at(row + x - 1)], symbols[at(row + x - 2)])
    for i in range(count):
        column = work.columns[i]
        model = contexts.symbol_model(kind, keys[column]) * model_size
        symbol = int(np.int64(symbols[at(row + column)]))
        work.significant[at(found)] = column
        found += symbol > 1
        state = range_coder.put_symbol(
            state, work.words, models, model, work.alphabet >> childless, symbol >> childless
        )
    return state, found


@helper(inline=False)
def _take_symbols(state: State, work: _Work, band: int, row: int, count: int) -> tuple[State, int]:
    symbols, models = work.symbols, work.symbol_models
    kind, weight = contexts.kind_of(work.bands, band), contexts.west_weight(work.bands, band)
    childless, model_size, found = contexts.is_childless(kind), range_coder.model_size(work.alphabet), 0
    for i in range(count):
        column = work.columns[i]
        here = row + column
        key = contexts.context_key(work.notes[column], weight, symbols[at(here - 1)], symbols[at(here - 2)])
        model = contexts.symbol_model(kind, key) * model_size
        state, symbol = range_coder.take_symbol(state, work.words, models, model, work.alphabet >> childless)
        symbols[at(here)] = symbol << childless
        work.significant[at(found)] = column
        found += symbol << childless > 1
    return state, found


@helper(inline=False)
def _code_in_two_contexts(
    decoding: bool, state: State, work: _Work, band: int, row: int, count: int
) -> tuple[State, int]:
    """`_put_symbols` or `_take_symbols`, with the models of the original LTW."""
    symbols, models, stride, found = work.symbols, work.symbol_models, work.bands[band, STRIDE], 0
    # Only a band with children may claim descendants, whatever a damaged stream says.
    allowed = ~contexts.is_childless(contexts.kind_of(work.bands, band))
    for i in range(count):
        column = work.columns[i]
        here = row + column
        model = contexts.two_context_model(symbols, here, stride, band) * range_coder.model_size(work.alphabet)
        if decoding:
            state, symbol = range_coder.take_symbol(state, work.words, models, model, work.alphabet)
            symbols[at(here)] = symbol & allowed
        else:
            symbol = int(np.int64(symbols[at(here)]))
            state = range_coder.put_symbol(state, work.words, models, model, work.alphabet, symbol)
        work.significant[at(found)] = column
        found += symbol > 1
    return state, found


@helper(inline=False)
def _put_values(state: State, work: _Work, band: int, row: int, start: int, count: int) -> State:
    """Code the sign and the raw bits of the row's significant coefficients."""
    setting = contexts.sign_setting(work.bands, band)
    for i in range(count):
        column = work.significant[i]
        index = int(np.int64(work.indices[at(start + column)]))
        negative = int(index < 0)
        model, predicted = contexts.sign_context(work.signs, row + column, setting)
        work.signs[at(row + column)] = 1 + negative
        odds, miss = int(np.int64(work.sign_models[at(model)])), negative ^ predicted
        first, size = range_coder.bit_interval(odds, miss)
        state = range_coder.put_interval(state, work.words, first, size, PRECISION)
        if work.sign_coding:
            work.sign_models[at(model)] = range_coder.adapted(odds, miss)
        bits = trees.raw_bit_count(int(np.int64(work.symbols[at(row + column)])) >> 1)
        state = range_coder.put_interval(state, work.words, abs(index) & ((1 << bits) - 1), 1, bits)
    return state


@helper(inline=False)
def _take_values(state: State, work: _Work, band: int, row: int, start: int, count: int) -> State:
    setting = contexts.sign_setting(work.bands, band)
    for i in range(count):
        column = work.significant[i]
        model, predicted = contexts.sign_context(work.signs, row + column, setting)
        odds = int(np.int64(work.sign_models[at(model)]))
        miss = range_coder.peek_bit(state, odds)
        first, size = range_coder.bit_interval(odds, miss)
        state = range_coder.take_interval(state, work.words, first, size, PRECISION)
        if work.sign_coding:
            work.sign_models[at(model)] = range_coder.adapted(odds, miss)
        negative = miss ^ predicted
        work.signs[at(row + column)] = 1 + negative
        magnitude_class = int(np.int64(work.symbols[at(row + column)])) >> 1
        magnitude, bits = trees.least_magnitude(magnitude_class), trees.raw_bit_count(magnitude_class)
        if bits:
            raw = range_coder.peek(state, bits)
            state = range_coder.take_interval(state, work.words, raw, 1, bits)
            magnitude += raw
        work.indices[at(start + column)] = magnitude * (1 - 2 * negative)
    return state


@borrowing_kernel
def _code_channel(decoding: bool, state: State, work: _Work) -> State:
    """The one walk over a channel, in either direction. A decoder starts with symbols and indices of zero."""
    bands = work.bands
    for band in range(len(bands) - 1):
        count = 0
        for y in range(bands[band, HEIGHT]):
            if y & 1 == 0:
                count = contexts.open_blocks(work.symbols, bands, band, y, work.columns, work.inherited)
            if count == 0:
                continue
            row, start = bands[band, ORIGIN] + y * bands[band, STRIDE], bands[band, START] + y * bands[band, WIDTH]
            if work.two_contexts:
                state, found = _code_in_two_contexts(decoding, state, work, band, row, count)
            else:
                contexts.take_notes(work.symbols, bands, band, y, work.inherited, work.notes)
                if decoding:
                    state, found = _take_symbols(state, work, band, row, count)
                else:
                    state, found = _put_symbols(state, work, band, row, count)
            if decoding:
                state = _take_values(state, work, band, row, start, found)
            else:
                state = _put_values(state, work, band, row, start, found)
    return state


class EntropyCoder:
    """Codes indices of the shape (channels, layout.size), each under 2**24 in magnitude. It owns scratch space."""

    def __init__(self, layout: Layout, channels: int) -> None:
        self._bands, map_size = trees.band_table(layout)
        self._low_band = layout.bands[0]
        self._symbols = np.zeros((channels, map_size), np.uint8)
        self._signs = np.empty(map_size, np.uint8)
        self._rows = tuple(np.empty((4, layout.low_shapes[0][1] + 2), np.uint16))

    def encode(self, indices: Integers, *, sign_coding: bool, two_contexts: bool = False) -> bytes:
        low = self._low_values(indices)
        kept = low.copy()
        low[:, :, 1:] -= kept[:, :, :-1]
        low[:, 1:, 0] -= kept[:, :-1, 0]
        for channel, symbols in zip(indices, self._symbols, strict=True):
            trees.label(channel, self._bands, symbols)
        classes = int(self._symbols.max()) // 2 + 1
        # Room for the worst case. Pages that stay unwritten cost nothing.
        most_bits = range_coder.MOST_SYMBOL_BITS + range_coder.MOST_BIT_BITS + trees.raw_bit_count(classes - 1)
        words = np.empty(indices.size * most_bits // 32 + 4, np.uint32)
        state = range_coder.put_interval(range_coder.ENCODER_START, words, classes - 1, 1, _CLASS_COUNT_BITS)
        state = self._code(False, state, words, classes, (sign_coding, two_contexts), indices)
        low[:] = kept
        return range_coder.finish(state, words)

    def decode(self, payload: bytes, indices: Integers, *, sign_coding: bool, two_contexts: bool = False) -> None:
        """Fill `indices`."""
        state, words = range_coder.start_decoding(payload)
        classes = range_coder.peek(state, _CLASS_COUNT_BITS) + 1
        if classes > trees.CLASSES:
            raise DamagedStreamError("its coefficients are larger than an encoder makes them")
        state = range_coder.take_interval(state, words, classes - 1, 1, _CLASS_COUNT_BITS)
        indices.fill(0)
        self._symbols.fill(0)
        if not range_coder.ended_with(
            self._code(True, state, words, classes, (sign_coding, two_contexts), indices), payload
        ):
            raise DamagedStreamError("its coefficients do not end where the stream does")
        low = self._low_values(indices)
        low[:, :, 0] = low[:, :, 0].cumsum(axis=1)
        low[:] = low.cumsum(axis=2)

    def _low_values(self, indices: Integers) -> Integers:
        band = self._low_band
        return indices[:, band.span].reshape(-1, band.height, band.width)

    def _code(
        self, decoding: bool, state: State, words: Words, classes: int, modes: tuple[bool, bool], indices: Integers
    ) -> State:
        symbol_models, sign_models = contexts.symbol_models(2 * classes, modes[1]), contexts.sign_models()
        for channel, symbols in zip(indices, self._symbols, strict=True):
            self._signs.fill(0)
            work = _Work(
                words, 2 * classes, symbol_models, sign_models, *modes,
                self._bands, symbols, self._signs, channel, *self._rows,
            )  # fmt: skip
            state = _code_channel(decoding, state, work)
        return state
