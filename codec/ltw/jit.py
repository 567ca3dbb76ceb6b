"""Kernels without reference counting, and the helpers that they call.

Numba counts references, with atomic operations, each time an array is passed on. It cannot prune them from a loop
that calls a function, and they made up most of the entropy coder's time. Nothing compiled here may allocate.
"""

from collections.abc import Callable
from typing import cast

from numba.extending import register_jitable

from metrics.jit import Function, kernel


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that only borrows its arrays."""
    compiled = kernel()(function)
    getattr(compiled, "targetoptions", {})["_nrt"] = False
    return compiled


def helper(*, inline: bool = True) -> Callable[[Function], Function]:
    """Compile a function into the kernels that call it. It stays plain Python for other callers.

    It gets no entry point of its own, which saves about half of the time to compile it.
    """
    register = register_jitable(_nrt=False, error_model="numpy", forceinline=inline, no_cfunc_wrapper=True)
    return cast(Callable[[Function], Function], register)
