"""Loops, choices and a few more operations for functions under `@unrolled`.

The body of a `for` over `loop` or `cases` runs at compile time, and what it writes is repeated or chosen at run time.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from metrics.core.compiling.simd import LANES, Index, Vector

Option = TypeVar("Option")

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_LONG_WORDS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA_BITS = 52


def loop(count: Index) -> Iterator[Index]:
    """`range(count)`, when the kernel runs."""
    with cgutils.for_range(count.builder, count.value) as state:
        yield Index(count.builder, state.index)


def cases(number: Index, options: Sequence[Option]) -> Iterator[Option]:
    """`options[number]`, when the kernel runs."""
    for place, option in enumerate(options):
        with number.builder.if_then(number.builder.icmp_signed("==", number.value, number.value.type(place))):
            yield option


def decimate(vectors: Sequence[Vector]) -> Vector:
    """Every nth lane of n successive vectors."""
    step, builder, kept = len(vectors), vectors[0].builder, vectors[0].value
    for place, vector in enumerate(vectors[1:], 1):
        order = [
            LANES + lane * step % LANES
            if lane * step // LANES == place
            else lane * step % LANES
            if place == 1
            else lane
            for lane in range(LANES)
        ]
        kept = builder.shuffle_vector(kept, vector.value, ir.Constant(_WORDS, order))
    return Vector(builder, kept)


def minimum(first: Vector, second: Vector) -> Vector:
    smaller = first.builder.fcmp_ordered("<", first.value, second.value)
    return Vector(first.builder, first.builder.select(smaller, first.value, second.value))


def sum_of_logs(terms: Sequence[Vector]) -> Vector:
    """The sum of ln(1 + term), for terms that are not negative, with one logarithm of a product in float64."""
    builder, floats = terms[0].builder, terms[0].value.type

    def lanes(kind: Any, value: float) -> Any:
        return ir.Constant(kind, [value] * LANES)

    one = lanes(_DOUBLES, 1.0)
    product = reduce(builder.fmul, [builder.fadd(builder.fpext(term.value, _DOUBLES), one) for term in terms])
    # product = 2^exponent (1 + rest), with 1 + rest between the roots of 1/2 and 2.
    bits, shift = builder.bitcast(product, _LONG_WORDS), lanes(_LONG_WORDS, _MANTISSA_BITS)
    exponent = builder.lshr(builder.sub(bits, lanes(_LONG_WORDS, int(np.sqrt(0.5).view(np.int64)))), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _DOUBLES)
    rest = Vector(builder, builder.fptrunc(builder.fsub(mantissa, one), floats))
    # ln(1 + rest) = 2 atanh(t). With |t| < 0.172, four terms of the series leave an error below 3e-8.
    t = rest / (rest + 2)
    square = t * t
    series = square.fma(2 / 7, 2 / 5).fma(square, 2 / 3).fma(square, 2) * t
    return Vector(builder, builder.sitofp(builder.trunc(exponent, _WORDS), floats)).fma(math.log(2), series)
