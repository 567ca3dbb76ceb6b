"""The step map: by how much the step of each coefficient differs from the stream's.

It is an offset for each band plus one for each square block of the picture. LL is left alone. A band's offset is in
twelfths of an octave, for each channel, and carries subband weights and chroma offsets. A block's is in sixths, as a QP
is, and all channels share it. Decoded pixels depend on the order of the operations in `factors`, which are all
correctly rounded.

A stream holds the band offsets as one row, each channel's less those of the channel before, and then the grid of block
offsets. Each value is sent less the mean of its west and north neighbours, modulo 256.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.ltw.entropy import range_coder
from codec.ltw.entropy.range_coder import State, Words
from codec.ltw.stream import CodedMap, DamagedStreamError
from codec.ltw.transform.layout import Floats, Integers, Layout
from metrics.core.compiling.jit import borrowing_kernel
from metrics.core.lifting.transform import level_means

Offsets = NDArray[np.int8]

BAND_UNITS_PER_OCTAVE = 12
QP_PER_OCTAVE = 6

# 2^(k/12), written out because a library's power function may differ in the last bit.
_SEMITONES = np.array([
    1.0, 1.0594630943592953, 1.122462048309373, 1.189207115002721, 1.2599210498948732, 1.3348398541700344,
    1.4142135623730951, 1.4983070768766815, 1.5874010519681994, 1.681792830507429, 1.7817974362806785,
    1.887748625363387,
])  # fmt: skip

_ALPHABET = 256
# A model for neighbours that agree, that nearly do, and that do not. Their counts halve every 1, 2 and 4 symbols.
_PRIORS = np.maximum(128 >> np.minimum(np.arange(_ALPHABET) // [[1], [2], [4]], 8), np.arange(_ALPHABET) < 32)


def _power_of_two(twelfths: NDArray[np.int32]) -> NDArray[np.float64]:
    return np.asarray(np.ldexp(_SEMITONES[twelfths % 12], twelfths // 12))


@borrowing_kernel
def _code_grid(decoding: bool, state: State, words: Words, models: Integers, grid: Offsets) -> State:
    """Each offset less the mean of its west and north neighbours, modulo 256. So any symbols make a valid grid."""
    for y in range(grid.shape[0]):
        for x in range(grid.shape[1]):
            west = int(np.int64(grid[y, x - 1])) if x else int(np.int64(grid[y - 1, 0])) if y else 0
            north = int(np.int64(grid[y - 1, x])) if y else west
            expected, spread = (west + north + 1) >> 1, abs(west - north)
            model = (int(spread > 0) + int(spread > 2)) * range_coder.model_size(_ALPHABET)
            if decoding:
                state, symbol = range_coder.take_symbol(state, words, models, model, _ALPHABET)
                grid[y, x] = (expected + ((symbol >> 1) ^ -(symbol & 1)) + 128) % 256 - 128
            else:
                miss = (int(np.int64(grid[y, x])) - expected + 128) % 256 - 128
                state = range_coder.put_symbol(state, words, models, model, _ALPHABET, (miss << 1) ^ (miss >> 7))
    return state


def _code(decoding: bool, state: State, words: Words, *grids: Offsets) -> State:
    for grid in grids:
        state = _code_grid(decoding, state, words, range_coder.new_models(_PRIORS.astype(np.uint8)), grid)
    return state


@dataclass(frozen=True, eq=False)
class StepMap:
    bands: Offsets
    """For each channel and each band but LL, in twelfths of an octave."""
    block_side: int
    """In pixels, and even. 0 if there are no blocks."""
    blocks: Offsets
    """In sixths of an octave, as QP offsets are. All channels share them."""

    def pack(self) -> CodedMap | None:
        """None for a map that changes nothing."""
        if not (self.bands.any() or self.blocks.any()):
            return None
        # A channel's offsets are those of the one before, give or take a constant.
        changes = np.diff(self.bands, axis=0, prepend=np.int8(0)).reshape(1, -1)
        words = np.empty((changes.size + self.blocks.size) * range_coder.MOST_SYMBOL_BITS // 32 + 4, np.uint32)
        state = _code(False, range_coder.ENCODER_START, words, changes, self.blocks)
        return CodedMap(self.block_side, range_coder.finish(state, words))

    @classmethod
    def unpack(cls, coded: CodedMap, layout: Layout, channels: int) -> "StepMap":
        side = coded.block_side
        height, width = (-(-length // side) if side else 0 for length in layout.low_shapes[0])
        changes, blocks = np.empty((channels, len(layout.bands) - 1), np.int8), np.empty((height, width), np.int8)
        state = _code(True, *range_coder.start_decoding(coded.code), changes.reshape(1, -1), blocks)
        if not range_coder.ended_with(state, coded.code):
            raise DamagedStreamError("its step map does not end where its header says")
        return cls(changes.cumsum(axis=0, dtype=np.int8), side, blocks)

    def factors(self, layout: Layout) -> Floats:
        """What multiplies the step of each coefficient, as (channels, layout.size).

        A block's offset stands for a weight on the squared error, 2^(-offset/3). A coefficient gets the step that
        suits the mean weight over its 2^level x 2^level pixels.
        """
        spatial = []
        if self.block_side and layout.levels:
            rows, columns = (np.arange(length) // (self.block_side // 2) for length in layout.low_shapes[1])
            weights = _power_of_two(-4 * self.blocks.astype(np.int32)).take(columns, axis=1).take(rows, axis=0)
            spatial = [1 / np.sqrt(means.astype(np.float32)) for means in level_means(weights, layout.levels - 1)]
        factors = np.ones((len(self.bands), layout.size), np.float32)
        for channel, gains in zip(factors, _power_of_two(self.bands.astype(np.int32)).astype(np.float32), strict=True):
            for band, gain in zip(layout.bands[1:], gains, strict=True):
                local = spatial[band.level - 1][: band.height, : band.width] if spatial else np.float32(1)
                np.multiply(local, gain, out=band.of(channel))
        return factors


def factors_of(coded: CodedMap | None, layout: Layout, channels: int) -> Floats:
    """The factors of a stream's map, which are all 1 if it has none."""
    if coded is None:
        return np.ones((channels, layout.size), np.float32)
    return StepMap.unpack(coded, layout, channels).factors(layout)
