"""What runs in a worker's task thread.

Functions, tasks and results travel as pickles that Dask does not open, so it never mistakes a tuple for a call or a
string for a key, and a scheduler never imports a user's code.
"""

import os
import pickle
import threading
import time
import traceback
from functools import lru_cache
from typing import Any, NamedTuple

_admitted: set[str] = set()
# Someone else's worker may have several threads, but tasks are written for a process of their own.
_one_at_a_time = threading.Lock()


class Reply(NamedTuple):
    result: bytes | None
    error: str | None
    duration_s: float = 0.0


@lru_cache(maxsize=1)
def _load_function(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def admit(ticket: str, check: bytes, shared_paths: bytes) -> Reply:
    """Let this process run the tasks that bear `ticket`, if it sees the paths and passes the check."""
    paths = pickle.loads(shared_paths)
    if unseen := [path for path in paths if not os.access(path, os.R_OK)]:
        others = f" and {len(unseen) - 1} more" if len(unseen) > 1 else ""
        return Reply(None, f"it cannot read {unseen[0]}{others}. Keep these on a file system that all workers share.")
    try:
        function = pickle.loads(check)
        with _one_at_a_time:
            text = function() if function else ""
    except BaseException as error:
        traceback.print_exc()
        return Reply(None, str(error) or type(error).__name__)
    _admitted.add(ticket)
    return Reply(pickle.dumps(text), None)


def execute(ticket: str, function: bytes, task: bytes) -> Reply | None:
    """Run one task. None means that this is a new, unchecked process at the address of an earlier one."""
    if ticket not in _admitted:
        return None
    with _one_at_a_time:
        start = time.monotonic()
        try:
            result = pickle.dumps(_load_function(function)(pickle.loads(task)), pickle.HIGHEST_PROTOCOL)
        except BaseException as error:
            traceback.print_exc()
            return Reply(None, f"{type(error).__name__}: {error}".removesuffix(": "))
        return Reply(result, None, time.monotonic() - start)
