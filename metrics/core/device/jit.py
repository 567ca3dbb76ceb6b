"""The one module that imports numba-cuda: how kernels are compiled, and how threads divide the work.

A kernel cuts its planes into tiles. Blocks take the tiles in turn, and a block's threads take the rows and columns of
a tile in turn. So any number of blocks and threads gives the right answer, and the simulator, which spends a Python
thread on each, can do with one.
"""

import ast
import hashlib
import inspect
import math
import os
import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, cast, get_args

import numba
import numpy as np
from numba import cuda as cuda
from numpy.typing import NDArray

from metrics.core.compiling.fingerprint import source_digest
from metrics.core.compiling.jit import Function, cache_folder
from metrics.core.device.narrowing import Narrow, Rewriter, RoundProducts

SIMULATED = bool(numba.config.ENABLE_CUDASIM)

# Several times what any device runs at once, so that none of its multiprocessors waits for the others.
BLOCKS = 1 if SIMULATED else 4096
ACROSS, DOWN = (1, 1) if SIMULATED else (32, 8)
"""The threads of a block. Both are powers of two."""
MOST_THREADS = 256
MOST_REGISTERS = 64
"""So that a multiprocessor holds four blocks."""

# A kernel's annotations are its signature. It has no other, so what the tests compile is what a device runs.
Pictures = Annotated[NDArray[np.uint16], "uint16[:, :, :, ::1]"]
"""Samples of any depth, as (picture, row, column, channel)."""
Planes = Annotated[NDArray[np.float32], "float32[:, :, ::1]"]
FloatRows = Annotated[NDArray[np.float32], "float32[:, ::1]"]
Int = Annotated[int, "int32"]

Shared = NDArray[Any]


if SIMULATED:
    rounded_product: Callable[..., np.float32] = partial(np.multiply, dtype=np.float32)
    fused: Callable[..., np.float32] = lambda a, b, c: np.float32(float(a) * float(b) + float(c))  # noqa: E731
    cube_root, logarithm, root = np.cbrt, np.log, np.sqrt
else:
    from numba.cuda import cgutils, types
    from numba.cuda.extending import intrinsic

    rounded_product, fused = cuda.libdevice.fmul_rn, cuda.libdevice.fmaf_rn
    """A float32 product that is never fused with an addition, and one that always is."""
    cube_root, logarithm, root = cuda.libdevice.cbrtf, cuda.libdevice.logf, math.sqrt  # type: ignore[assignment]

    def _narrow(_: Any, given: Any) -> Any:
        is_integer = isinstance(given, types.Integer) and given != types.uint64
        kind = types.int32 if is_integer else types.float32 if isinstance(given, types.Float) else given
        return kind(given), lambda context, builder, _, values: context.cast(builder, values[0], given, kind)

    def _quotient(_: Any, first: Any, second: Any) -> Any:
        return types.int32(types.int32, types.int32), lambda context, builder, _, values: builder.udiv(*values)

    def _element(_: Any, array: Any, indices: Any) -> Any:
        def address(context: Any, builder: Any, _: Any, values: Any) -> Any:
            fields = context.make_array(array)(context, builder, values[0])
            place, *rest = cgutils.unpack_tuple(builder, values[1])
            for index, side in zip(rest, cgutils.unpack_tuple(builder, fields.shape)[1:], strict=True):
                place = builder.add(builder.mul(place, builder.trunc(side, place.type)), index)
            return builder.gep(fields.data, [place], inbounds=True)

        return types.CPointer(array.dtype)(array, indices), address

    _NARROWING = {"narrow": intrinsic(_narrow), "quotient": intrinsic(_quotient), "element": intrinsic(_element)}


def _rewritten(function: Any, rewriters: list[type[Rewriter]], scope: dict[str, Any]) -> Any:
    tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function)))
    for rewriter in rewriters:
        tree = rewriter(function.__code__.co_varnames).visit(tree)
    tree.body[0].decorator_list = []
    ast.increment_lineno(ast.fix_missing_locations(tree), function.__code__.co_firstlineno - 1)
    scope = (
        function.__globals__
        | dict(inspect.getclosurevars(function).nonlocals)
        | scope
        | ({} if SIMULATED else _NARROWING)
    )
    exec(compile(tree, function.__code__.co_filename, "exec"), scope)
    return scope[function.__name__]


def assemble(ptx: str, architecture: int) -> tuple[bytes, str]:
    """The cubin, and the assembler's report. The driver's own assembler may be too old for the PTX."""
    from cuda.bindings import nvjitlink

    options = [f"-arch=sm_{architecture}", f"-maxrregcount={MOST_REGISTERS}", "-Xptxas=-v", "-verbose", "-no-cache"]
    handle = nvjitlink.create(len(options), options)
    try:
        nvjitlink.add_data(handle, nvjitlink.InputType.PTX, ptx.encode() + b"\0", len(ptx) + 1, "kernel")
        nvjitlink.complete(handle)
        cubin, log = bytearray(nvjitlink.get_linked_cubin_size(handle)), bytearray(nvjitlink.get_info_log_size(handle))
        nvjitlink.get_linked_cubin(handle, cubin)
        nvjitlink.get_info_log(handle, log)
    finally:
        nvjitlink.destroy(handle)
    return bytes(cubin), log.decode()


class Kernel:
    """A function that `Queue.launch` runs. `like` is the one that it is named after, if that is another."""

    def __init__(self, function: Callable[..., None], like: Callable[..., None] | None = None) -> None:
        self.function, self.name, self._module = function, (like or function).__name__, (like or function).__module__
        parameters = inspect.signature(function).parameters.values()
        self.types: list[str] = [get_args(parameter.annotation)[1] for parameter in parameters]

    @cached_property
    def simulated(self) -> Any:
        return cuda.jit(self.function)

    def ptx(self, architecture: int) -> str:
        narrow, signature = _rewritten(self.function, [Narrow], {}), f"void({', '.join(self.types)})"
        return str(cuda.compile_ptx(narrow, signature, cc=divmod(architecture, 10))[0])

    def binary(self, architecture: int) -> tuple[bytes, bytes]:
        """The name of its entry point, and its cubin, which is kept beside the CPU's kernels."""
        tools = [metadata.version(name) for name in ("numba", "numba-cuda", "cuda-bindings")]
        key = hashlib.sha256(repr((source_digest(self._module), architecture, tools)).encode()).hexdigest()[:20]
        path = (cache_folder() or Path(os.devnull)) / f"{self.name}-{key}.cubin"
        with suppress(OSError):
            digest, _, content = path.read_bytes().partition(b" ")
            if (
                digest.decode(errors="replace") == hashlib.sha256(content).hexdigest()
            ):  # Or another process is writing it.
                return content.partition(b" ")[::2]
        ptx = self.ptx(architecture)
        content = b" ".join([re.findall(r"\.entry (\S+)\(", ptx)[0].encode(), assemble(ptx, architecture)[0]])
        with suppress(OSError):
            path.write_bytes(b" ".join([hashlib.sha256(content).hexdigest().encode(), content]))
        return content.partition(b" ")[::2]


def device(function: Function) -> Function:
    """A function for kernels to call."""
    if SIMULATED and "cuda" not in function.__code__.co_names:
        return function
    return cast(Function, cuda.jit(device=True)(function if SIMULATED else _rewritten(function, [Narrow], {})))


def unfused(function: Function) -> Function:
    """A scalar helper of the CPU's kernels, as a device function that gives the same bits. Its products are float32.

    The GPU's compiler fuses a * b + c into one rounding, and numba-cuda has no switch for that. So the helper's own
    source is compiled with `rounded_product` for each `*`, and so are the helpers that it calls.
    """
    return cast(Function, _unfused(function))


@cache
def _unfused(function: Any) -> Any:
    called = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    scope = {name: _unfused(one) for name, one in called.items() if inspect.isfunction(one)}
    rewritten = _rewritten(function, [RoundProducts], scope | {"rounded_product": rounded_product})
    return rewritten if SIMULATED else cuda.jit(device=True)(rewritten)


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
    tiles, across = _tiles_in(height, width, tile), (width + tile[1] - 1) // tile[1]
    plane = job // tiles
    number = job - plane * tiles
    row = number // across
    return plane, number, row * tile[0], (number - row * across) * tile[1]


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
