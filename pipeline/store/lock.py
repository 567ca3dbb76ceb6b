"""One writer at a time in a result folder, with nothing that NFS or Lustre lack: no file locks, no shared clock.

Each writer creates a claim under a name of its own and then lists the others. It goes on only if none is alive, so of
two that start together at least one sees the other. A claim is dead when its process has ended, or, from another host,
when it has not been touched for `STALE_SECONDS` by the file server's clock.
"""

import json
import os
import random
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from pipeline.store.errors import FolderBusyError

STALE_SECONDS = 120
_TOUCH_SECONDS = 10
_ON_A_FULL_DISK = "-empty"


def _machine() -> str:
    """Process ids mean the same only on one host, in one container."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"


def _age_mark(process: psutil.Process) -> float:
    """Tells a process from a later one with its id, even after the clock was set."""
    return float(process.create_time() - psutil.boot_time())


def _running(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        return bool(process.status() != psutil.STATUS_ZOMBIE and abs(_age_mark(process) - owner["started"]) < 2)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _rival(mine: Path) -> str | None:
    """Who else holds a live claim. Dead claims are removed on the way."""
    now = mine.stat().st_mtime
    for claim in set(mine.parent.glob("*.json")) - {mine}:
        try:
            with claim.open() as file:  # Opening makes an NFS client fetch fresh attributes.
                fresh = now - os.fstat(file.fileno()).st_mtime < STALE_SECONDS
                owner = json.load(file)
        except FileNotFoundError:
            continue
        except ValueError:
            if fresh and claim.stem.endswith(_ON_A_FULL_DISK):
                return "evalpipe prune"
            owner = None
        if owner and (_running(owner) if owner["machine"] == _machine() else fresh):
            return f"process {owner['pid']} on {owner['machine'].split()[0]}"
        claim.unlink(missing_ok=True)
    return None


def _claim(mine: Path) -> str | None:
    if mine.stem.endswith(_ON_A_FULL_DISK):
        mine.touch()
        return _rival(mine)
    owner = {"machine": _machine(), "pid": os.getpid(), "started": _age_mark(psutil.Process())}
    draft = mine.with_suffix(".draft")
    try:
        draft.write_text(json.dumps(owner))
        draft.replace(mine)
    finally:
        draft.unlink(missing_ok=True)
    return _rival(mine)


@contextmanager
def writer_lock(folder: Path, *, disk_is_full: bool = False) -> Iterator[None]:
    """Hold `folder` for writing, or raise `FolderBusyError`. An empty claim needs no space, but names no process."""
    mine = folder / ".lock" / f"{secrets.token_hex(8)}{_ON_A_FULL_DISK * disk_is_full}.json"
    mine.parent.mkdir(parents=True, exist_ok=True)
    released = threading.Event()

    def keep_fresh() -> None:
        while not released.wait(_TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(mine)

    try:
        # Two that start together both step back; the random wait lets one of them through.
        for _ in range(4):
            rival = _claim(mine)
            if rival is None:
                break
            mine.unlink()
            time.sleep(random.uniform(0.02, 0.2))
        else:
            raise FolderBusyError(
                f"{folder}: another run is writing here ({rival}). Wait for it, or choose another --results folder. "
                f"The claim of a run that died on another host lapses after {STALE_SECONDS} s."
            )
        threading.Thread(target=keep_fresh, name="result-folder-claim", daemon=True).start()
        yield
    finally:
        released.set()
        with suppress(OSError):
            mine.unlink()
