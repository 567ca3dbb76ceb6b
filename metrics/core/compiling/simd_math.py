"""Variables, transposing and elementary functions for functions under `@unrolled`."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from metrics.core.compiling.simd import LANES, Index, Vector

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)


def constant(like: Vector | Index, value: float) -> Vector:
    return Vector(like.builder, ir.Constant(_FLOATS, [float(value)] * LANES))


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * LANES)


class Variable:
    """A vector that is carried from one turn of a `loop` to the next. It starts at 0, and lives in a register."""

    def __init__(self, like: Index) -> None:
        self._builder, self._slot = like.builder, cgutils.alloca_once(like.builder, _FLOATS)
        self.set(constant(like, 0))

    def get(self) -> Vector:
        return Vector(self._builder, self._builder.load(self._slot))

    def set(self, vector: Vector) -> None:
        self._builder.store(vector.value, self._slot)


def transposed(vectors: Sequence[Vector]) -> list[Vector]:
    """Lane `i` of the result's vector `j` is lane `j` of vector `i`."""
    builder, values = vectors[0].builder, [vector.value for vector in vectors]
    for span in (1, 2, 4):
        low = [lane + (LANES - span) * bool(lane & span) for lane in range(LANES)]
        for first in (index for index in range(LANES) if not index & span):
            pair = values[first], values[first + span]
            values[first] = builder.shuffle_vector(*pair, ir.Constant(_WORDS, low))
            values[first + span] = builder.shuffle_vector(*pair, ir.Constant(_WORDS, [lane + span for lane in low]))
    return [Vector(builder, value) for value in values]


def signed_like(sign: Vector, vector: Vector) -> Vector:
    """The vector, negated where `sign` is below 0."""
    builder = vector.builder
    negative = builder.fcmp_ordered("<", sign.value, constant(sign, 0).value)
    return Vector(builder, builder.select(negative, (-vector).value, vector.value))


def cube_root(x: Vector) -> Vector:
    """Of positive numbers, to within a unit of the last place. A guess of 1 / root from the bits, then Newton."""
    builder = x.builder
    third = Vector(builder, builder.sitofp(builder.bitcast(x.value, _WORDS), _FLOATS)) * (1 / 3)
    inverse = Vector(
        builder, builder.bitcast(builder.sub(_words(0x54A2FA8C), builder.fptosi(third.value, _WORDS)), _FLOATS)
    )
    for _ in range(2):
        square = inverse * inverse
        inverse = (square * square).fma(x * (-1 / 3), inverse * (4 / 3))
    square = inverse * inverse
    root = x * square
    return (root * root).fma(-root, x).fma(square * (1 / 3), root)


def logarithm(x: Vector) -> Vector:
    """The natural one, of positive numbers: x = 2^exponent m, and ln m = 2 atanh((m - 1) / (m + 1))."""
    builder = x.builder
    bits = builder.bitcast(x.value, _WORDS)
    exponent = builder.ashr(builder.sub(bits, _words(0x3F3504F3)), _words(23))  # The bits of the root of 1/2.
    mantissa = Vector(builder, builder.bitcast(builder.sub(bits, builder.shl(exponent, _words(23))), _FLOATS))
    t = (mantissa - 1) / (mantissa + 1)
    square = t * t
    series = square.fma(2 / 7, 2 / 5).fma(square, 2 / 3).fma(square, 2) * t
    return Vector(builder, builder.sitofp(exponent, _FLOATS)).fma(math.log(2), series)


def dot(weights: Sequence[float], vectors: Sequence[Vector], start: float = 0.0) -> Vector:
    total = constant(vectors[0], start)
    for weight, vector in zip(weights, vectors, strict=True):
        total = vector.fma(weight, total)
    return total
