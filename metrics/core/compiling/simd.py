"""Straight-line vector code for kernels that LLVM's auto-vectoriser cannot keep in registers.

A function under `@unrolled` runs once, when its caller is compiled. Its arithmetic on `Vector`s writes LLVM
instructions into the caller, so its Python loops unroll and its lists become registers. The instructions are
portable: LLVM turns them into AVX, SSE or NEON. Nothing is reordered, so sums are the same on every run.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray


def _has_avx512() -> bool:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten() if numba.config.ENABLE_AVX else ""
    return "+avx512f" in features


LANES = 8
WIDE = 16 if _has_avx512() else LANES
"""The lanes of the kernels that use the CPU's full width."""
SUMS = 16
"""Those kernels keep this many sums at any width, so that every node adds in the same order."""

Floats = NDArray[np.float32]

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_CACHE_LINE_BYTES = 64


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def aligned_zeros(*shape: int, lanes: int = LANES) -> Floats:
    """An array of `shape` vectors, none of which straddles two cache lines."""
    size = math.prod(shape) * lanes
    spare = np.zeros(size + _CACHE_LINE_BYTES // 4, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES // 4
    return spare[start : start + size].reshape(*shape, lanes)


wide_zeros = partial(aligned_zeros, lanes=WIDE)


def with_slack(like: NDArray[Any], slack: int) -> Callable[[NDArray[Any]], NDArray[Any]]:
    """A function that flattens arrays such as `like`, so that `slack` elements past their end may be read."""
    spare = np.zeros(like.size + slack, like.dtype)
    inside = spare[: like.size].reshape(like.shape)

    def flatten(array: NDArray[Any]) -> NDArray[Any]:
        if array.shape != inside.shape or array.dtype != inside.dtype:
            raise ValueError(f"expected {inside.shape} {inside.dtype} samples, not {array.shape} {array.dtype}")
        if not slack and array.flags.carray:
            return array.ravel()
        np.copyto(inside, array)
        return spare

    return flatten


class Vector:
    """Lanes of float32. A Python number on the right of an operator stands in every lane."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    def _operand(self, other: "Vector | float") -> Any:
        return (
            other.value
            if isinstance(other, Vector)
            else ir.Constant(self.value.type, [float(other)] * self.value.type.count)
        )

    def _apply(self, instruction: Any, other: "Vector | float") -> "Vector":
        return Vector(self.builder, instruction(self.value, self._operand(other)))

    def _call(self, name: str, *others: "Vector | float") -> "Vector":
        operands = [self.value, *map(self._operand, others)]
        signature = ir.FunctionType(kind := self.value.type, [kind] * len(operands))
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.v{kind.count}f32")
        return Vector(self.builder, self.builder.call(function, operands))

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._apply(self.builder.fadd, other)

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._apply(self.builder.fsub, other)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._apply(self.builder.fmul, other)

    def __truediv__(self, other: "Vector | float") -> "Vector":
        return self._apply(self.builder.fdiv, other)

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Vector":
        return self._call("fabs")

    def sqrt(self) -> "Vector":
        return self._call("sqrt")

    def fma(self, factor: "Vector | float", addend: "Vector | float") -> "Vector":
        """`self * factor + addend`, fused where the CPU can."""
        return self._call("fmuladd", factor, addend)

    def max(self, other: "Vector | float") -> "Vector":
        bound = self._operand(other)
        larger = self.builder.fcmp_ordered(">", self.value, bound)
        return Vector(self.builder, self.builder.select(larger, self.value, bound))


class Index:
    """An integer that is known only when the kernel runs."""

    def __init__(self, builder: Any, value: Any, lanes: int = LANES) -> None:
        self.builder, self.value, self._lanes = builder, value, lanes

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _integer(other)), self._lanes)

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _integer(other)), self._lanes)

    def broadcast(self) -> Vector:
        builder, floats = self.builder, ir.VectorType(ir.FloatType(), self._lanes)
        first = builder.insert_element(floats(None), builder.sitofp(self.value, ir.FloatType()), _INT32(0))
        return Vector(builder, builder.shuffle_vector(first, first, ir.VectorType(_INT32, self._lanes)(None)))


def _integer(index: Index | int) -> Any:
    return index.value if isinstance(index, Index) else _INT64(index)


class Memory:
    """A C-contiguous array, seen as flat. Subscripts count whole vectors of a float32 array."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, lanes: int) -> None:
        self._context, self._lanes, self._floats = context, lanes, ir.VectorType(ir.FloatType(), lanes)
        self._builder = builder
        self._array = context.make_array(kind)(context, builder, value)
        self.bits: int = kind.dtype.bitwidth

    def _pointer(self, element: Index | int, count: int, kind: Any) -> Any:
        if numba.config.BOUNDSCHECK:
            for index in (element, element + (count - 1)):
                cgutils.do_boundscheck(self._context, self._builder, _integer(index), self._array.nitems)
        return self._builder.bitcast(self._builder.gep(self._array.data, [_integer(element)]), kind.as_pointer())

    def __getitem__(self, index: Index | int) -> Vector:
        return self.unaligned(index * self._lanes)

    def __setitem__(self, index: Index | int, vector: Vector) -> None:
        self._builder.store(vector.value, self._pointer(index * self._lanes, self._lanes, self._floats), align=4)

    def unaligned(self, element: Index | int) -> Vector:
        """The vector that starts at any element."""
        pointer = self._pointer(element, self._lanes, self._floats)
        return Vector(self._builder, self._builder.load(pointer, align=4))

    def fence(self) -> None:
        """Keep the compiler from moving or merging loads and stores across this point. It costs no instruction.

        Left alone, LLVM holds whatever it will need again in registers, runs out of them, and spills.
        """
        self._builder.fence("seq_cst", "singlethread")

    def prefetch(self, index: Index | int) -> None:
        """Ask for a vector's cache line ahead of its use. An index past the end is harmless."""
        address = self._builder.gep(self._array.data, [_integer(index * self._lanes)])
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(self._builder.module, signature, "llvm.prefetch.p0")
        self._builder.call(function, [self._builder.bitcast(address, cgutils.voidptr_t), *map(_INT32, (0, 3, 1))])

    def accumulate(self, vector: Vector, index: Index | int = 0) -> None:
        """Add to a vector of float64."""
        doubles = ir.VectorType(ir.DoubleType(), self._lanes)
        builder, pointer = self._builder, self._pointer(index * self._lanes, self._lanes, doubles)
        total = builder.fadd(builder.load(pointer, align=8), builder.fpext(vector.value, doubles))
        builder.store(total, pointer, align=8)

    def columns(self, start: Index, stride: Index | int) -> list[Vector]:
        """Transpose runs of 8 uint8 or uint16: lane `i` of vector `j` is the element `start + i * stride + j`."""
        builder, count = self._builder, self._lanes

        def shuffle(first: Any, second: Any, order: range) -> Any:
            return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(order)), list(order)))

        def lanes(value: int) -> Any:
            return ir.Constant(ir.VectorType(_INT32, count), [value] * count)

        # Moving 32-bit words and then shifting the samples out of them takes far fewer shuffles than moving samples.
        words = LANES * self.bits // 32
        if stride == LANES:
            runs = [builder.load(self._pointer(start, LANES * count, ir.VectorType(_INT32, count * words)), align=1)]
        else:
            run = ir.VectorType(_INT32, words)
            runs = [builder.load(self._pointer(start + stride * i, LANES, run), align=1) for i in range(count)]
        while len(runs) > 1:
            runs = [shuffle(a, b, range(2 * a.type.count)) for a, b in zip(runs[::2], runs[1::2], strict=True)]
        vectors = []
        for word in range(words):
            packed = shuffle(runs[0], runs[0], range(word, count * words, words))
            for shift in range(0, 32, self.bits):
                samples = builder.and_(builder.lshr(packed, lanes(shift)), lanes((1 << self.bits) - 1))
                vectors.append(Vector(builder, builder.sitofp(samples, self._floats)))
        return vectors


def wide(function: Callable[..., None]) -> Callable[..., None]:
    """`unrolled` for `WIDE` lanes."""
    return unrolled(function, WIDE)


def unrolled(function: Callable[..., None], lanes: int = LANES) -> Callable[..., None]:
    """Make a function of `Memory` and `Index` arguments callable from kernels, with arrays and integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Without this, half of the spilled vectors straddle cache lines. llvmlite writes the alignment only
        # beside another attribute.
        builder.function.attributes.alignstack = 4 * lanes
        builder.function.attributes.add("noinline")
        function(
            *(
                Memory(context, builder, kind, value, lanes)
                if isinstance(kind, types.Array)
                else Index(builder, context.cast(builder, value, kind, types.int64), lanes)
                for kind, value in zip(signature.args, values, strict=True)
            )
        )
        return context.get_dummy_value()

    def define(_typing_context: Any, *kinds: Any) -> Any:
        contiguous = all(kind.layout == "C" for kind in kinds if isinstance(kind, types.Array))
        return (types.void(*kinds), generate) if contiguous else None

    names = ("typing_context", *inspect.signature(function).parameters)
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    define.__dict__["__signature__"] = inspect.Signature(parameters)
    define.__name__ = function.__name__
    compiled: Callable[..., None] = intrinsic(define)
    return compiled
