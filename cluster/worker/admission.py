"""The plug-in that checks a worker, and guards each of its tasks. It travels by value, since evalpipe may be missing.

Dask gives tasks to a worker with other sources, unseen images or a failed CUDA context, and its `--lifetime` starts a
task that outlasts it over and over. Functions, tasks and results travel as pickles that Dask does not open, so it never
mistakes a tuple for a call, and a scheduler never imports a user's code.
"""

import asyncio
import faulthandler
import gc
import os
import pickle
import socket
import threading
import time
import traceback
from typing import Any

from distributed import WorkerPlugin, get_worker

from cluster.core.tuning import ENDS_AT
from cluster.worker.probe import describe, mismatch

_MARGIN = 1.15
# Dask sends events from its loop, and a task that kills at once would take an unsent one with it.
_FLUSH_S = 0.03


def _seconds_left() -> float:
    return float(os.environ.get(ENDS_AT, "inf")) - time.time()


class Admission(WorkerPlugin):  # type: ignore[misc, unused-ignore]
    def __init__(self, name: str, paths: list[str], check: bytes) -> None:
        self.name, self._paths, self._check, self._drivers = name, paths, check, describe(worker=False)

    def setup(self, worker: Any) -> None:
        faulthandler.enable(all_threads=False)
        # Someone else's worker may have several threads, but tasks are written for a process of their own.
        self._worker, self._one_at_a_time, self._longest_s = worker, threading.Lock(), 0.0
        self.verdict = worker.executor.submit(self._examine)

    def _examine(self) -> tuple[bool, str]:
        worker = self._worker
        while worker.status.name in ("init", "starting"):  # Until then it drops events.
            time.sleep(0.005)
        host = os.environ.get("SLURMD_NODENAME") or socket.gethostname()
        self._tell("joined", str(worker.name), host, os.getpid(), _seconds_left(), worker.state.nthreads)
        if reason := mismatch(self._drivers, describe(worker=True)):
            return False, reason
        if unseen := [path for path in self._paths if not os.access(path, os.R_OK)]:
            others = f" and {len(unseen) - 1} more" if len(unseen) > 1 else ""
            return False, f"it cannot read {unseen[0]}{others}. Keep these on a file system that all workers share."
        try:
            text = pickle.loads(self._check)()
            gc.freeze()  # Or each full collection walks all that the libraries have loaded.
            return True, text
        except BaseException as error:
            traceback.print_exc()
            return False, str(error) or type(error).__name__

    def _tell(self, what: str, *facts: object) -> None:
        self._worker.log_event(self.name, [what, self._worker.address, *facts])
        time.sleep(_FLUSH_S)

    def run(self, watch: str, need: tuple[float | None, float, float], function: bytes, task: bytes) -> tuple[str, Any]:
        """`need` is the expected seconds, if known, and the least and most to ask of the job's remaining time."""
        if not self.verdict.result()[0]:
            return "unfit", None
        with self._one_at_a_time:
            seconds, least, most = need
            if _seconds_left() < min(max(_MARGIN * (self._longest_s if seconds is None else seconds), least), most):
                return "late", None
            if watch:
                self._tell("began", watch)
            start = time.monotonic()
            try:
                return "done", pickle.dumps(pickle.loads(function)(pickle.loads(task)), pickle.HIGHEST_PROTOCOL)
            except BaseException as error:
                traceback.print_exc()
                return "raised", f"{type(error).__name__}: {error}".removesuffix(": ")
            finally:
                self._longest_s = max(self._longest_s, time.monotonic() - start)
                if watch:
                    self._tell("ended", watch)


async def verdict(name: str, dask_worker: Any) -> Any:
    return await asyncio.wrap_future(dask_worker.plugins[name].verdict)


def guarded(name: str, *arguments: Any) -> Any:
    worker: Any = get_worker()
    return worker.address, *worker.plugins[name].run(*arguments)
