"""The one place where Numba's CUDA decorators are applied, and how threads divide the work.

A kernel cuts its planes into tiles. Blocks take the tiles in turn, and a block's threads take the rows and columns of
a tile in turn. So any number of blocks and threads gives the right answer, and the simulator, which spends a Python
thread on each, can do with one.
"""

import ast
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Annotated, Any, cast, get_args

import numba
import numpy as np
from numba import cuda
from numpy.typing import NDArray

from metrics.core.compiling.jit import Function

SIMULATED = bool(numba.config.ENABLE_CUDASIM)

# Several times what any device runs at once, so that none of its multiprocessors waits for the others.
BLOCKS = 1 if SIMULATED else 4096
ACROSS, DOWN = (1, 1) if SIMULATED else (32, 8)
"""The threads of a block. Both are powers of two."""
MOST_THREADS = 256

# A kernel's annotations are its signature. It has no other, so what the tests compile is what a device runs.
Pictures = Annotated[NDArray[np.uint16], "uint16[:, :, :, ::1]"]
"""Samples of any depth, as (picture, row, column, channel)."""
Planes = Annotated[NDArray[np.float32], "float32[:, :, ::1]"]
FloatRows = Annotated[NDArray[np.float32], "float32[:, ::1]"]
Int = Annotated[int, "int64"]

Shared = NDArray[Any]


class Kernel:
    """A function that `Queue.launch` runs. It is compiled at its first launch."""

    def __init__(self, function: Callable[..., None]) -> None:
        self.function = function
        parameters = inspect.signature(function).parameters.values()
        self.types: list[str] = [get_args(parameter.annotation)[1] for parameter in parameters]
        self.signature = f"void({', '.join(self.types)})"

    @cached_property
    def compiled(self) -> Any:
        # Link-time optimisation would generate code anew, and not from the PTX that the tests have read.
        options = {} if SIMULATED else {"lto": False}
        return cuda.jit(self.signature, **options)(self.function)


def device(function: Function) -> Function:
    """A function for kernels to call."""
    if SIMULATED and "cuda" not in function.__code__.co_names:
        return function
    return cast(Function, cuda.jit(device=True)(function))


@dataclass
class _RoundProducts(ast.NodeTransformer):
    """Products of constants alone are left, since the CPU folds them in float64."""

    variables: tuple[str, ...]

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        varies = any(isinstance(part, ast.Name) and part.id in self.variables for part in ast.walk(node))
        self.generic_visit(node)
        if varies and isinstance(node.op, ast.Mult):
            return ast.Call(ast.Name("rounded_product", ast.Load()), [node.left, node.right], [])
        return node


rounded_product: Callable[[np.float32, np.float32], np.float32] = (
    partial(np.multiply, dtype=np.float32) if SIMULATED else cuda.libdevice.fmul_rn
)
"""A float32 product that is never fused with an addition."""


def unfused(function: Function) -> Function:
    """A scalar helper of the CPU's kernels, as a device function that gives the same bits. Its products are float32.

    The GPU's compiler fuses a * b + c into one rounding, and numba-cuda has no switch for that. So the helper's own
    source is compiled with `rounded_product` for each `*`, and so are the helpers that it calls.
    """
    return cast(Function, _unfused(function))


@cache
def _unfused(function: Any) -> Any:
    tree = _RoundProducts(function.__code__.co_varnames).visit(ast.parse(inspect.getsource(function)))
    tree.body[0].decorator_list = []
    ast.increment_lineno(ast.fix_missing_locations(tree), function.__code__.co_firstlineno - 1)
    scope = function.__globals__ | {"rounded_product": rounded_product}
    scope |= {name: _unfused(scope[name]) for name in function.__code__.co_names if inspect.isfunction(scope.get(name))}
    exec(compile(tree, function.__code__.co_filename, "exec"), scope)
    return device(scope[function.__name__])


def tiles_in(height: int, width: int, tile: tuple[int, int]) -> int:
    return ((height + tile[0] - 1) // tile[0]) * ((width + tile[1] - 1) // tile[1])


_tiles_in = device(tiles_in)


@device
def my_jobs(planes: int, height: int, width: int, tile: tuple[int, int]) -> range:
    """This block's share of the tiles of all planes, for `locate`."""
    return range(cuda.blockIdx.x, planes * _tiles_in(height, width, tile), BLOCKS)


@device
def locate(job: int, height: int, width: int, tile: tuple[int, int]) -> tuple[int, int, int, int]:
    """The plane, the tile's number in it, and the tile's top and left."""
    plane, number = divmod(job, _tiles_in(height, width, tile))
    row, column = divmod(number, (width + tile[1] - 1) // tile[1])
    return plane, number, row * tile[0], column * tile[1]


@device
def my_rows(count: int) -> range:
    return range(cuda.threadIdx.y, count, DOWN)


@device
def my_columns(count: int) -> range:
    return range(cuda.threadIdx.x, count, ACROSS)


@device
def barrier() -> None:
    if ACROSS * DOWN > 1:
        cuda.syncthreads()


@device
def store_sums(first: Any, second: Any, room: Shared, sums: NDArray[Any], plane: int, number: int) -> None:
    """Add up each of two values over the block, as a fixed tree, into `sums[plane, :, number]`.

    `room` has the shape (2, MOST_THREADS). Every thread must call this, and it is a barrier.
    """
    thread = cuda.threadIdx.y * ACROSS + cuda.threadIdx.x
    room[0, thread], room[1, thread] = first, second
    barrier()
    half = ACROSS * DOWN // 2
    while half:
        if thread < half:
            room[0, thread] += room[0, thread + half]
            room[1, thread] += room[1, thread + half]
        barrier()
        half //= 2
    if thread == 0:
        sums[plane, 0, number], sums[plane, 1, number] = room[0, 0], room[1, 0]
