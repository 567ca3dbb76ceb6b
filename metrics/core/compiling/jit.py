"""The one place where Numba's CPU decorators are applied, with a disk cache that is safe to share.

Numba's own cache goes stale when a called function in another file changes, has no lock, and fails on a read-only
install. Ours lives in a private folder of the node, is named after the source of the module and of all that it
imports, is locked for each read and write, and is simply off where it cannot be used.
"""

import fcntl
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from metrics.core.compiling.fingerprint import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept, or None if there is no folder that this user alone can write."""
    try:
        folder = Path(
            os.environ.get("EVALPIPE_KERNEL_CACHE") or f"{tempfile.gettempdir()}/evalpipe-kernels-{os.getuid()}"
        )
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    # The cache holds machine code and pickles, so a folder that someone else could have filled is not read.
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022
    return folder if private and os.access(folder, os.W_OK) else None


class _LockedCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged entry costs a compilation, never the run."""

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with (Path(self.cache_path) / "lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError), self._locked():
            try:
                # Numba would first import all that compiling needs, and SciPy. Loading needs only its runtime.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            except Exception:
                self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError), self._locked():
            super().save_overload(sig, data)


def _attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    folder = cache_folder()
    if folder is None or function.__module__.partition(".")[0] not in ("codec", "metrics"):
        return
    checked = "-checked" if numba.config.BOUNDSCHECK else ""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / f"{source_digest(function.__module__)}{checked}")
    try:
        with suppress(RuntimeError):
            dispatcher._cache = _LockedCache(function)
    finally:
        numba.config.CACHE_DIR = previous


def kernel(*, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a function on first use: without the GIL, with IEEE division, and cached on disk.

    There is no fast math, since streams depend on the results. `inline` is for small helpers of other kernels; LLVM
    inlines them, which compiles much faster than Numba's own inlining.
    """

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(nogil=True, error_model="numpy", forceinline=inline)(function)
        if not numba.config.DISABLE_JIT:
            _attach_cache(dispatcher, function)
        return cast(Function, dispatcher)

    return decorate


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that only borrows its arrays, and may allocate none.

    Numba counts references, with atomic operations, each time an array is passed on. It cannot prune them from a loop
    that calls a function, and they made up most of the entropy coder's time.
    """
    compiled = kernel()(function)
    getattr(compiled, "targetoptions", {})["_nrt"] = False
    return compiled


def helper(*, inline: bool = True) -> Callable[[Function], Function]:
    """Compile a function into the borrowing kernels that call it. It stays plain Python for other callers.

    It gets no entry point of its own, which saves about half of the time to compile it.
    """
    register = register_jitable(_nrt=False, error_model="numpy", forceinline=inline, no_cfunc_wrapper=True)
    return cast(Callable[[Function], Function], register)
