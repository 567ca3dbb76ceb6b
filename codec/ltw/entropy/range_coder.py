"""An integer range coder, and the adaptive models that drive it.

The interval is (low, span), within 62 bits so that a carry fits in an int64. Whenever the span falls under 30 bits,
a 32-bit word moves out or in. A decoder holds the code value less `low`. The state travels as a tuple
(low or code, span, position in the words), which stays in registers.

A decoder may be given any words: it reads zeros past their end, and every symbol that it returns is in the alphabet.
"""

import numpy as np
from numpy.typing import NDArray

from codec.ltw.transform.layout import Integers, at
from metrics.core.compiling.jit import helper

Words = NDArray[np.uint32]
State = tuple[int, int, int]

_WORD_MASK = (1 << 32) - 1
_SPAN_BITS = 30
_MIN_SPAN = 1 << _SPAN_BITS
_FULL_SPAN = (_MIN_SPAN << 32) - 1

PRECISION = 16
CERTAIN = 1 << PRECISION

# What a symbol and a bit can cost at worst, with room for rounding.
MOST_SYMBOL_BITS, MOST_BIT_BITS = PRECISION + 1, 7

ENCODER_START: State = (0, _FULL_SPAN, 0)


@helper()
def put_interval(state: State, words: Words, start: int, size: int, bits: int) -> State:
    """Narrow the interval to `size` of its 2**bits parts, from `start`."""
    low, span, position = state
    part = span >> bits
    low += start * part
    span = size * part
    if span < _MIN_SPAN:
        carry, last = low >> _SPAN_BITS, position
        words[at(position)] = carry & _WORD_MASK
        while carry >> 32:
            last -= 1
            carry = int(np.int64(words[at(last)])) + 1
            words[at(last)] = carry & _WORD_MASK
        return (low & (_MIN_SPAN - 1)) << 32, span << 32, position + 1
    return low, span, position


def finish(state: State, words: Words) -> bytes:
    """The words so far, and the fewest bytes of one more that stay in the interval when zeros follow."""
    low, span, position = state
    for spare_bytes in (3, 2, 1, 0):
        unit = _MIN_SPAN << 8 * spare_bytes
        if -low % unit < span:
            break
    put_interval((low + -low % unit, 1, position), words, 0, 1, 0)
    return words[: position + 1].astype(">u4").tobytes()[: 4 * position + 4 - spare_bytes]


def start_decoding(payload: bytes) -> tuple[State, Words]:
    """The state, and the words shifted to line up with the 62-bit interval. The last word is zero."""
    whole = np.frombuffer(payload + bytes(8 + -len(payload) % 4), ">u4").astype(np.uint32)
    words = ((whole[:-1] << _SPAN_BITS) | (whole[1:] >> 32 - _SPAN_BITS)).astype(np.uint32)
    return ((int(whole[0]) >> 2 << 32) | int(words[0]), _FULL_SPAN, 1), words


def ended_with(state: State, payload: bytes) -> bool:
    """Whether a decoder has used the payload up, and no more."""
    return state[2] == (len(payload) + 3) // 4


@helper()
def peek(state: State, bits: int) -> int:
    """Which of the interval's 2**bits parts the code lies in."""
    code, span, _ = state
    return int(np.int64(min(np.uint64(code) // np.uint64(span >> bits), np.uint64((1 << bits) - 1))))


@helper()
def take_interval(state: State, words: Words, start: int, size: int, bits: int) -> State:
    """The decoder's side of `put_interval`."""
    code, span, position = state
    part = span >> bits
    code -= start * part
    span = size * part
    if span < _MIN_SPAN:
        return (code << 32) | int(np.int64(words[at(min(position, words.size - 1))])), span << 32, position + 1
    return code, span, position


# A model of many symbols is a row of a table: how many more symbols it codes before its intervals are worked out
# anew, how many it had coded then, and each symbol's (start of interval, count). An update is thus one addition.
_COUNTDOWN, _AGE, _START, _COUNT = range(4)
COUNT_STEP = 32
_COUNT_LIMIT = 2048 * COUNT_STEP
_LONGEST_WAIT = 256


@helper()
def model_size(alphabet: int) -> int:
    return 2 * alphabet + 3


def new_models(priors: NDArray[np.uint8]) -> Integers:
    """A model for each row of initial counts. The table is flat, and a model is named by its offset."""
    models = np.zeros((len(priors), model_size(priors.shape[1])), np.int32)
    models[:, _COUNT::2] = priors
    return models.reshape(-1)


@helper(inline=False)
def _refresh(models: Integers, model: int, alphabet: int) -> None:
    total = 1
    for symbol in range(alphabet):
        total += models[at(model + _COUNT + 2 * symbol)]
    # Every symbol keeps one part, however rare it has been.
    scale = ((CERTAIN - alphabet) << 24) // total
    forget = int(total > _COUNT_LIMIT)
    below = 0
    for symbol in range(alphabet):
        models[at(model + _START + 2 * symbol)] = (below * scale >> 24) + symbol
        count = models[at(model + _COUNT + 2 * symbol)]
        below += count
        models[at(model + _COUNT + 2 * symbol)] = count >> forget
    models[at(model + _START + 2 * alphabet)] = CERTAIN
    wait = min(2 + (models[at(model + _AGE)] >> 2), _LONGEST_WAIT)
    models[at(model + _COUNTDOWN)] = wait
    models[at(model + _AGE)] = min(models[at(model + _AGE)] + wait, 4 * _LONGEST_WAIT)


@helper()
def _use(models: Integers, model: int, alphabet: int) -> None:
    if models[at(model + _COUNTDOWN)] == 0:
        _refresh(models, model, alphabet)
    models[at(model + _COUNTDOWN)] -= 1


@helper()
def _count(models: Integers, model: int, symbol: int) -> tuple[int, int]:
    """Count a symbol, and return the start and size of its interval."""
    entry = model + 2 * symbol
    models[at(entry + _COUNT)] += COUNT_STEP
    start = np.int64(models[at(entry + _START)])
    return int(start), models[at(entry + _START + 2)] - start


@helper()
def put_symbol(state: State, words: Words, models: Integers, model: int, alphabet: int, symbol: int) -> State:
    _use(models, model, alphabet)
    start, size = _count(models, model, symbol)
    return put_interval(state, words, start, size, PRECISION)


@helper()
def take_symbol(state: State, words: Words, models: Integers, model: int, alphabet: int) -> tuple[State, int]:
    _use(models, model, alphabet)
    # A search by multiplication is done before a division would be.
    part = state[1] >> PRECISION
    code = min(state[0], CERTAIN * part - 1)
    symbol = 0
    while models[at(model + _START + 2 * symbol + 2)] * part <= code:
        symbol += 1
    start, size = _count(models, model, symbol)
    return take_interval(state, words, start, size, PRECISION), symbol


# A model of one bit is an integer: the chance of a 0 in 16 bits, over 8 bits that count its uses.
EVEN_ODDS = CERTAIN // 2 << 8
_BIT_RATES = np.array([CERTAIN // (uses + 12) for uses in range(256)], np.int32)


@helper()
def bit_interval(model: int, bit: int) -> tuple[int, int]:
    zero = model >> 8
    return zero & -bit, zero + ((CERTAIN - 2 * zero) & -bit)


@helper()
def peek_bit(state: State, model: int) -> int:
    return int(state[0] >= (state[1] >> PRECISION) * (model >> 8))


@helper()
def adapted(model: int, bit: int) -> int:
    """The model after a bit: a running mean at first, then a moving one. The chance stays within 1/64 to 63/64."""
    zero, uses = model >> 8, model & 255
    goal = CERTAIN - CERTAIN // 64 - ((CERTAIN - CERTAIN // 32) & -bit)
    return int((zero + ((goal - zero) * _BIT_RATES[at(uses)] >> PRECISION)) << 8 | min(uses + 1, 255))
