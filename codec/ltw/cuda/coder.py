"""Streams whose indices and symbols come from the device, and whose range code is written by the calling thread."""

import numpy as np

from codec.ltw.cuda.picture import Transformed
from codec.ltw.cuda.tables import COLUMNS, quantizer_table
from codec.ltw.cuda.trees import label
from codec.ltw.entropy import range_coder, trees
from codec.ltw.entropy.coder import _CLASS_COUNT_BITS, EntropyCoder
from codec.ltw.entropy.trees import Symbols
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.ltw.rate.model import RateModel
from codec.ltw.stream import Stream
from codec.ltw.transform.layout import Integers, Layout
from metrics.core.device.runtime import Queue, pinned_empty

# An int32 index and a symbol, with room for the borders of the map.
CODER_BYTES_PER_SAMPLE = 6


class _LabelledCoder(EntropyCoder):
    """The CPU's coder, from the point where the symbols are known."""

    def __init__(self, layout: Layout, symbols: Symbols) -> None:
        super().__init__(layout, len(symbols))
        self._symbols = symbols

    def encode_labelled(self, indices: Integers, classes: int, modes: tuple[bool, bool]) -> bytes:
        most_bits = range_coder.MOST_SYMBOL_BITS + range_coder.MOST_BIT_BITS + trees.raw_bit_count(classes - 1)
        words = np.empty(indices.size * most_bits // 32 + 4, np.uint32)
        state = range_coder.put_interval(range_coder.ENCODER_START, words, classes - 1, 1, _CLASS_COUNT_BITS)
        return range_coder.finish(self._code(False, state, words, classes, modes, indices), words)


class DeviceCoder:
    """One thread's `Coder`. With a queue of its own, it never waits behind a batch that is being scored."""

    def __init__(self, picture: Transformed, queue: Queue) -> None:
        self.frame = picture.frame
        self._picture, self._queue = picture, queue
        shape, map_shape = picture.coefficients.shape, (self.frame.channels, trees.band_table(picture.layout)[1])
        self._indices, self._symbols = queue.empty(shape, np.int32), queue.upload(np.zeros(map_shape, np.uint8))
        self._host_indices, self._host_symbols = pinned_empty(shape, np.int32), pinned_empty(map_shape, np.uint8)
        self._table = queue.empty((1, len(picture.layout.bands), COLUMNS), np.float32)
        self._entropy = _LabelledCoder(picture.layout, self._host_symbols)

    def label(self, quantizer: Quantizer) -> tuple[Integers, Symbols]:
        """The indices, with LL as differences, and the map of symbols. Both are valid until the next call."""
        picture, queue = self._picture, self._queue
        table, finest = (
            queue.upload(quantizer_table(picture.layout, [quantizer]), self._table),
            picture.layout.low_shapes[1],
        )
        queue.launch(label, picture.coefficients, picture.bands, table, *finest, self._indices, self._symbols)
        queue.download_all((self._indices, self._symbols), (self._host_indices, self._host_symbols))
        return self._host_indices, self._host_symbols

    def code(self, quantizer: Quantizer, sign_coding: bool, two_contexts: bool = False) -> Stream:
        indices, symbols = self.label(quantizer)
        classes = int(symbols.max()) // 2 + 1
        if classes > trees.CLASSES:
            raise quantizer.overflow()
        payload = self._entropy.encode_labelled(indices, classes, (sign_coding, two_contexts))
        return Stream(self.frame, quantizer, sign_coding, payload, two_contexts=two_contexts)

    def rate_model(self, csf: str) -> RateModel:
        return self._picture.rate_model(csf)
