"""PSNR-HVS and PSNR-HVS-M in one pass. A tile is a row of 32 blocks, and a thread takes one line of one block."""

import math

import numpy as np

from metrics.core.device.jit import (
    MOST_THREADS,
    FloatRows,
    Int,
    Kernel,
    Planes,
    Shared,
    barrier,
    cuda,
    device,
    locate,
    my_columns,
    my_jobs,
    my_rows,
    store_sums,
    tiles_in,
)
from metrics.core.device.runtime import Array, main_queue
from metrics.hvs.tables import CSF, MASK

SIDE = 8
_TILE = (1, 32)
# As (place in the block, block). The padding puts the 32 pixels that a warp loads in 32 different banks.
_BLOCKS = (SIDE * SIDE, _TILE[1] + 4)
_NOTES = (3, SIDE, _TILE[1])
_TOTAL, _SPREAD, _ENERGY = range(3)

_FREQUENCIES = np.arange(SIDE)[:, None]
# The left half of the orthonormal DCT-II. The right half mirrors it, with a change of sign at odd frequencies.
_BASIS = (np.cos(_FREQUENCIES * (np.arange(4) + 0.5) * np.pi / SIDE) / np.where(_FREQUENCIES, 2, 8**0.5)).astype("f4")
_IS_AC = np.arange(SIDE * SIDE) > 0
_ERROR_WEIGHTS = CSF.ravel().astype(np.float32)
_ENERGY_WEIGHTS = (MASK.ravel() * _IS_AC).astype(np.float32)
_THRESHOLDS = (_IS_AC / MASK.ravel()).astype(np.float32)


@device
def _fold(blocks: Shared, block: int, near: int, far: int) -> tuple[np.float32, np.float32]:
    return blocks[near, block] + blocks[far, block], blocks[near, block] - blocks[far, block]


@device
def _dct(blocks: Shared, block: int, first: int, stride: int) -> None:
    """Transform one line in place."""
    sum0, gap0 = _fold(blocks, block, first, first + 7 * stride)
    sum1, gap1 = _fold(blocks, block, first + stride, first + 6 * stride)
    sum2, gap2 = _fold(blocks, block, first + 2 * stride, first + 5 * stride)
    sum3, gap3 = _fold(blocks, block, first + 3 * stride, first + 4 * stride)
    for k in range(SIDE):
        a, b, c, d = (gap0, gap1, gap2, gap3) if k & 1 else (sum0, sum1, sum2, sum3)
        blocks[first + k * stride, block] = _BASIS[k, 0] * a + _BASIS[k, 1] * b + _BASIS[k, 2] * c + _BASIS[k, 3] * d


@device
def _note_quarter(blocks: Shared, block: int, quarter: int, notes: Shared) -> None:
    """The total of a 4x4 quarter, and its sum of squares about its mean."""
    first = (quarter >> 1) * 4 * SIDE + (quarter & 1) * 4
    corner = blocks[first, block]
    total = squares = np.float32(0)
    for i in range(16):
        value = blocks[first + (i >> 2) * SIDE + (i & 3), block] - corner
        total += value
        squares += value * value
    notes[_TOTAL, quarter, block] = total + np.float32(16) * corner
    notes[_SPREAD, quarter, block] = squares - total * total * np.float32(1 / 16)


@device
def _strength(notes: Shared, block: int) -> np.float32:
    """How much the block's texture masks (Ponomarenko et al. 2007)."""
    mean = within = between = energy = np.float32(0)
    for quarter in range(4):
        mean += notes[_TOTAL, quarter, block] * np.float32(1 / 4)
        within += notes[_SPREAD, quarter, block]
    for quarter in range(4):
        gap = notes[_TOTAL, quarter, block] - mean
        between += gap * gap
    for line in range(SIDE):
        energy += notes[_ENERGY, line, block]
    # The least spread of integers that are not all equal is 63/64, so the bound touches flat blocks alone.
    whole = max(within + between * np.float32(1 / 16), np.float32(0.5))
    return np.float32(math.sqrt(energy * within * np.float32(16 / 15 * 63 / 64) / whole)) * np.float32(1 / 32)


@Kernel
def block_errors(reference: Planes, planes: Planes, strengths: FloatRows, recording: Int, sums: Planes) -> None:
    """Each tile's squared errors, plain and masked. When `recording`, `strengths` is filled with those of `planes`."""
    texture = cuda.shared.array(_BLOCKS, np.float32)
    errors = cuda.shared.array(_BLOCKS, np.float32)
    notes = cuda.shared.array(_NOTES, np.float32)
    room = cuda.shared.array((2, MOST_THREADS), np.float32)
    height, width = strengths.shape
    for job in my_jobs(planes.shape[0], height, width, _TILE):
        plane, number, top, left = locate(job, height, width, _TILE)
        count = min(_TILE[1], width - left)
        for row in my_rows(SIDE):
            for column in my_columns(count * SIDE):
                y, x = top * SIDE + row, left * SIDE + column
                place, value = row * SIDE + (column & 7), planes[plane, y, x]
                # Masking ignores the block's brightness, which would only cost precision.
                texture[place, column >> 3] = value - planes[plane, top * SIDE, x - (column & 7)]
                errors[place, column >> 3] = value - reference[0, y, x]
        barrier()
        for quarter in my_rows(4):
            for block in my_columns(count):
                _note_quarter(texture, block, quarter, notes)
        barrier()
        for line in my_rows(SIDE):
            for block in my_columns(count):
                _dct(texture, block, line * SIDE, 1)
                _dct(errors, block, line * SIDE, 1)
        barrier()
        for line in my_rows(SIDE):
            for block in my_columns(count):
                _dct(texture, block, line, SIDE)
                _dct(errors, block, line, SIDE)
                energy = np.float32(0)
                for row in range(SIDE):
                    place = row * SIDE + line
                    energy += _ENERGY_WEIGHTS[place] * texture[place, block] * texture[place, block]
                notes[_ENERGY, line, block] = energy
        barrier()
        plain = masked = np.float32(0)
        for line in my_rows(SIDE):
            for block in my_columns(count):
                strength = _strength(notes, block)
                if not recording:
                    strength = max(strength, strengths[top, left + block])
                elif line == 0:
                    strengths[top, left + block] = strength
                for place in range(line * SIDE, (line + 1) * SIDE):
                    error = abs(errors[place, block])
                    seen = max(error - strength * _THRESHOLDS[place], np.float32(0)) * _ERROR_WEIGHTS[place]
                    error *= _ERROR_WEIGHTS[place]
                    plain += error * error
                    masked += seen * seen
        store_sums(plain, masked, room, sums, plane, number)


class Blocks:
    """The reference's plane, and the masking of each of its whole blocks."""

    def __init__(self, luma: Array) -> None:
        self._luma = luma
        self._rows, self._columns = luma.shape[1] // SIDE, luma.shape[2] // SIDE
        self.pixels = self._rows * self._columns * SIDE * SIDE
        self._strengths = main_queue().empty((self._rows, self._columns), np.float32)
        self.errors(luma, recording=True)

    def errors(self, lumas: Array, *, recording: bool = False) -> Array:
        """The sums of each tile of each plane."""
        queue = main_queue()
        sums = queue.empty((lumas.shape[0], 2, tiles_in(self._rows, self._columns, _TILE)), np.float32)
        queue.launch(block_errors, self._luma, lumas, self._strengths, int(recording), sums)
        return sums
