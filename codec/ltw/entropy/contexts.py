"""Which adaptive model codes each symbol and each sign. Encoder and decoder share all of it.

A symbol's model is chosen by three things:
- its activity: a weighted sum of the known symbols around it, in its band, its parent's and its cousins';
- how many of its west and north neighbours have significant descendants;
- whether its 2x2 block still owes the symbol other than LOWER that its parent has promised, and how urgently.

No table here is trained: the initial counts are a formula.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from codec.ltw.entropy.range_coder import EVEN_ODDS, new_models
from codec.ltw.entropy.trees import ALPHABET, HEIGHT, LEVEL, ORIENTATION, ORIGIN, PARENT, STRIDE, WIDTH, Symbols, Table
from codec.ltw.transform.layout import HH, HL, LH, LL, Integers, at
from metrics.core.compiling.jit import helper

Notes = NDArray[np.uint16]

# Bands share models by kind: LL, level 1, level 2, and the coarser levels. The first two have no descendants.
_KINDS = 4
_FIRST_KIND_WITH_CHILDREN = 2

_ACTIVITY_EDGES = (3, 6, 10, 14, 19, 25, 32, 41, 52, 66, 84, 106, 134, 168, 210)
_GRADES = len(_ACTIVITY_EDGES) + 1
_TOP_ACTIVITY = 255
_GRADE = np.searchsorted(_ACTIVITY_EDGES, np.arange(_TOP_ACTIVITY + 1), side="right").astype(np.uint8)

# The weights of the west and north neighbours, by orientation. Edges run down HL and along LH.
_WEST = np.array([4, 3, 5, 4], np.uint8)
_NORTH = 8 - _WEST

# A note holds what is known of a coefficient before its row is coded: the activity so far, under these four bits.
_NOTE_SHIFT = 12
_NOTE_ACTIVITY = (1 << _NOTE_SHIFT) - 1
_ODD_COLUMN, _ODD_ROW, _PAID_ABOVE, _NORTH_HAS_TREE = 1, 2, 4, 8
_SITUATIONS = 16
_URGENCIES, _TREE_COUNTS = 4, 3
_MODELS_OF_KIND = _URGENCIES * _TREE_COUNTS * _GRADES


def _model_family(kind: int, situation: int, west: int) -> int:
    """The first of the `_GRADES` models for a note's situation and a west neighbour."""
    if kind == LL:
        return 0
    paid = situation & _PAID_ABOVE or (situation & _ODD_COLUMN and west)
    urgency = 0 if paid else max(1, situation & (_ODD_ROW | _ODD_COLUMN))
    trees = bool(situation & _NORTH_HAS_TREE) + (west & 1)
    return kind * _MODELS_OF_KIND + (urgency * _TREE_COUNTS + trees) * _GRADES


# A key is a situation, whether the west neighbour is significant and has a tree, and an activity: 4 + 2 + 8 bits.
_FAMILY = np.array([_model_family(*key) for key in product(range(_KINDS), range(_SITUATIONS), range(4))])
_MODEL_OF_KEY = np.add.outer(_FAMILY, _GRADE).astype(np.uint16).reshape(_KINDS, -1)


def _initial_counts() -> NDArray[np.uint8]:
    """A few symbols' worth of counts, which fall away from the class that the activity suggests."""
    kind, urgency, trees, grade, symbol = np.ogrid[:_KINDS, :_URGENCIES, :_TREE_COUNTS, :_GRADES, :ALPHABET]
    has_children = kind >= _FIRST_KIND_WITH_CHILDREN
    distance = (symbol >> has_children) - np.array([0, *_ACTIVITY_EDGES])[grade] // 30
    counts = 96 >> np.minimum(np.where(distance < 0, -distance // 2, distance * np.where(grade < 5, 2, 1)), 7)
    counts = counts >> np.where(has_children, np.where(symbol & 1, 2 - trees, trees), 0)
    counts = np.where((symbol == 0) & (urgency == _URGENCIES - 1), 0, counts)
    counts = np.where((kind == LL) | (grade == _GRADES - 1), 8, counts)
    return counts.reshape(-1, ALPHABET).astype(np.uint8)


_INITIAL_COUNTS = _initial_counts()


def symbol_models(alphabet: int, two_contexts: bool) -> Integers:
    return new_models(np.full((3, alphabet), 8, np.uint8) if two_contexts else _INITIAL_COUNTS[:, :alphabet])


@helper()
def two_context_model(symbols: Symbols, here: int, stride: int, band: int) -> int:
    """LTW's own rule, for all levels alike: is the west or the north neighbour significant? LL has a model apart."""
    return int((symbols[at(here - 1)] | symbols[at(here - stride)]) > 1) if band else 2


@helper()
def kind_of(bands: Table, band: int) -> int:
    return int(min(bands[band, LEVEL], _KINDS - 1)) if band else LL


@helper()
def is_childless(kind: int) -> int:
    """1 if the symbols of this kind are all even, and so are coded without their last bit."""
    return int(kind < _FIRST_KIND_WITH_CHILDREN)


@helper(inline=False)
def open_blocks(symbols: Symbols, bands: Table, band: int, y: int, columns: Notes, inherited: Notes) -> int:
    """List the columns to be sent in rows y and y + 1, and return their number. Note what their parents tell."""
    parent, width = bands[band, PARENT], bands[band, WIDTH]
    stride = bands[parent, STRIDE]
    row = bands[parent, ORIGIN] + y // 2 * stride
    blocks = (width + 1) // 2
    # An odd size can leave the last blocks without a parent. They are always sent.
    parents = bands[parent, WIDTH] if y // 2 < bands[parent, HEIGHT] else 0
    count = 0
    for block in range(blocks):
        columns[at(count)], columns[at(count + 1)] = 2 * block, 2 * block + 1
        count += 2 * ((symbols[at(row + block)] & 1) | (block >= parents))
    for block in range(blocks if count else 0):
        here = row + block
        shared = np.uint16(symbols[at(here)] & 254) + symbols[at(here + stride)]
        inherited[at(2 * block)] = shared + (symbols[at(here - 1)] >> 1)
        inherited[at(2 * block + 1)] = shared + (symbols[at(here + 1)] >> 1) + (_ODD_COLUMN << _NOTE_SHIFT)
    return count - 1 if count and columns[at(count - 1)] >= width else count


@helper(inline=False)
def take_notes(symbols: Symbols, bands: Table, band: int, y: int, inherited: Notes, notes: Notes) -> None:
    """Work out, for a whole row at once, all of each context that does not depend on the row itself."""
    orientation, stride, width = bands[band, ORIENTATION], bands[band, STRIDE], bands[band, WIDTH]
    above = bands[band, ORIGIN] + (y - 1) * stride
    cousin = band - 1 if orientation > HL else len(bands) - 1
    beside = bands[cousin, ORIGIN] + y * bands[cousin, STRIDE]
    weight = _NORTH[at(orientation)]
    for x in range(width):
        north = symbols[at(above + x)]
        activity = weight * north + symbols[at(above + x - 1)] + symbols[at(above + x + 1)]
        activity += symbols[at(above - stride + x)] + symbols[at(beside + x)]
        notes[x] = inherited[x] + activity + np.uint16(np.uint16(north & 1) * (_NORTH_HAS_TREE << _NOTE_SHIFT))
    for block in range((width + 1) // 2 if y & 1 else 0):
        paid = np.uint8(symbols[at(above + 2 * block)] | symbols[at(above + 2 * block + 1)]) != 0
        situation = np.uint16((_ODD_ROW + _PAID_ABOVE * paid) << _NOTE_SHIFT)
        notes[at(2 * block)] += situation
        notes[at(2 * block + 1)] += situation


@helper()
def west_weight(bands: Table, band: int) -> np.uint8:
    return np.uint8(_WEST[at(bands[band, ORIENTATION])])


@helper()
def context_key(note: np.uint16, weight: np.uint8, west: np.uint8, far_west: np.uint8) -> np.uint16:
    """Complete a note with the two symbols before it in its row. The casts keep the vector lanes at 16 bits."""
    activity = np.uint16(np.uint16(note & _NOTE_ACTIVITY) + np.uint16(weight * west) + far_west)
    situation = np.uint16(note >> _NOTE_SHIFT << 10)
    neighbour = np.uint16(np.uint16(min(west, np.uint8(2)) << 8 & 512) | np.uint16(west << 8 & 256))
    return np.uint16(situation | neighbour | min(activity, np.uint16(_TOP_ACTIVITY)))


@helper()
def symbol_model(kind: int, key: np.uint16) -> int:
    return int(np.int64(_MODEL_OF_KEY[at(kind), key]))


# A sign is predicted from those of four neighbours, each 0 (not significant), 1 (plus) or 2 (minus): west, north and
# these two, as (rows up, columns left), by orientation. What is coded is whether it equals the first that has one.
_SIGN_NEIGHBOURS = np.zeros((4, 2, 2), np.int64)
_SIGN_NEIGHBOURS[[LL, HL, LH]] = (2, 0), (0, 2)
_SIGN_NEIGHBOURS[HH] = (1, 1), (1, -1)
_PATTERNS = 81


def _sign_prediction(signs: tuple[int, ...]) -> int:
    """Twice the pattern's model, plus the predicted sign. A pattern and its negative share a model."""
    negative = next((sign == 2 for sign in signs if sign), False)
    return 2 * sum(int(-sign % 3 if negative else sign) * 3**place for place, sign in enumerate(signs)) + negative


_SIGN_PREDICTION = np.array([_sign_prediction(signs) for signs in product(range(3), repeat=4)], np.uint8)


def sign_models() -> Integers:
    return np.full(_KINDS * 4 * _PATTERNS, EVEN_ODDS, np.int32)


@helper()
def sign_setting(bands: Table, band: int) -> tuple[int, int, int, int]:
    """The band's first sign model, and how far back in the map three of a sign's neighbours lie."""
    orientation, stride = bands[band, ORIENTATION], bands[band, STRIDE]
    third = _SIGN_NEIGHBOURS[orientation, 0, 0] * stride + _SIGN_NEIGHBOURS[orientation, 0, 1]
    fourth = _SIGN_NEIGHBOURS[orientation, 1, 0] * stride + _SIGN_NEIGHBOURS[orientation, 1, 1]
    return (kind_of(bands, band) * 4 + orientation) * _PATTERNS, stride, third, fourth


@helper()
def sign_context(signs: Symbols, here: int, setting: tuple[int, int, int, int]) -> tuple[int, int]:
    """The sign's model, and 1 if minus is predicted."""
    first_model, north, third, fourth = setting
    pattern = 27 * signs[at(here - 1)] + 9 * signs[at(here - north)] + 3 * signs[at(here - third)]
    prediction = np.int64(_SIGN_PREDICTION[at(pattern + signs[at(here - fourth)])])
    return int(first_model + (prediction >> 1)), int(prediction & 1)
