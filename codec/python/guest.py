"""The program that holds a user's codec or metric in their own interpreter, and the messages that it takes.

It must run on Python 3.8 with NumPy 1 and nothing else. So no pickle crosses: a message is JSON, and then arrays as
plain bytes.
"""

from __future__ import annotations

import faulthandler
import functools
import importlib
import importlib.util
import json
import numbers
import os
import signal
import socket
import struct
import sys
import sysconfig
import time
import traceback
from pathlib import Path
from typing import Any, Sequence

import numpy as np

METHODS = ("encode", "decode", "estimate", "setup", "prepare", "score")
TRAITS = ("name", "unit", "higher_is_better", "decibel_form", "color", "cost")
_LENGTH = struct.Struct("<Q")


def send(link: socket.socket, values: dict[str, Any], arrays: Sequence[Any] = ()) -> None:
    arrays = [np.ascontiguousarray(array) for array in arrays]
    head = json.dumps([values, [(array.dtype.str, array.shape) for array in arrays]]).encode()
    link.sendall(_LENGTH.pack(len(head)) + head)
    for array in arrays:
        link.sendall(array.reshape(-1).view(np.uint8).data)


def _read(link: socket.socket, shape: int | list[int], kind: str = "u1") -> Any:
    array = np.empty(shape, kind)
    left = array.reshape(-1).view(np.uint8).data
    while len(left):
        count = link.recv_into(left)
        if not count:
            raise EOFError
        left = left[count:]
    return array


def receive(link: socket.socket) -> tuple[dict[str, Any], list[Any]]:
    (length,) = _LENGTH.unpack(_read(link, _LENGTH.size))
    values, shapes = json.loads(_read(link, length).tobytes())
    return values, [_read(link, shape, kind) for kind, shape in shapes]


class Picture:
    """Grey (height, width) or RGB (height, width, 3) samples from 0 to `peak`."""

    def __init__(self, samples: Any, peak: int) -> None:
        self.samples, self.peak, self.bit_depth = samples, peak, peak.bit_length()
        self.height, self.width = samples.shape[:2]
        self.channels = 1 if samples.ndim == 2 else 3


class WrongResultError(Exception):
    """The user's code returned something that it may not. The message completes "it returned"."""


def _samples(given: Any) -> Any:
    samples = np.asarray(getattr(given, "samples", given))
    if samples.dtype.kind not in "uif" or samples.ndim < 2:
        raise WrongResultError(f"{type(given).__name__}, but must return an array of samples")
    return samples


def _number(given: Any) -> float:
    value = given.item() if hasattr(given, "item") else given
    if not isinstance(value, numbers.Real):
        raise WrongResultError(f"{type(given).__name__} where a number must be")
    return float(value)


def _place_of(top: str) -> str | None:
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin if spec.has_location else None)
    return str(Path(place).absolute()) if place else None


class Host:
    """Each public method answers the request of its name, with a value and perhaps an array."""

    target: Any
    _prepared: Any

    def paths(self) -> tuple[Any, Any]:
        return {"import": sys.path, "standard": sysconfig.get_paths()["stdlib"]}, None

    def locate(self, top: str) -> tuple[Any, Any]:
        return _place_of(top), None

    def load(self, module: str, attribute: str) -> tuple[Any, Any]:
        self.target = functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
        return [name for name in METHODS if callable(getattr(self.target, name, None))], None

    def create(self, arguments: list[Any]) -> tuple[Any, Any]:
        self.target = self.target(*arguments) if isinstance(self.target, type) else self.target
        traits = {name: getattr(self.target, name, None) for name in TRAITS}
        return {name: value for name, value in traits.items() if isinstance(value, (str, int, float))}, None

    def setup(self, device: str) -> tuple[Any, Any]:
        self.target.setup(device)
        return None, None

    def encode(self, samples: Any, peak: int, params: dict[str, Any]) -> tuple[Any, Any]:
        stream = self.target.encode(Picture(samples, peak), params)
        if not isinstance(stream, (bytes, bytearray)):
            raise WrongResultError(f"{type(stream).__name__}, but must return bytes")
        return None, np.frombuffer(stream, np.uint8)

    def decode(self, stream: Any, params: dict[str, Any]) -> tuple[Any, Any]:
        return None, _samples(self.target.decode(stream.tobytes(), params))

    def estimate(self, samples: Any, peak: int, params: dict[str, Any]) -> tuple[Any, Any]:
        both = self.target.estimate(Picture(samples, peak), params)
        if not isinstance(both, (tuple, list)) or len(both) != 2:
            raise WrongResultError(f"{type(both).__name__}, but must return the bits and the samples")
        return _number(both[0]), _samples(both[1])

    def prepare(self, samples: Any, peak: int) -> tuple[Any, Any]:
        if hasattr(self.target, "prepare"):
            self._prepared = self.target.prepare(Picture(samples, peak))
        else:
            score = getattr(self.target, "score", self.target)
            self._prepared = lambda other: score(Picture(samples.copy(), peak), Picture(other, peak))
        return None, None

    def score(self, samples: Any) -> tuple[Any, Any]:
        return _number(self._prepared(samples)), None


def _failure(error: BaseException) -> dict[str, Any]:
    if isinstance(error, WrongResultError):
        return {"error": f"returned {error}."}
    ours = (__file__, "<frozen", str(Path(importlib.__file__).parent))
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    said = "".join(traceback.format_exception_only(type(error), error)).strip()
    where = "".join(traceback.format_list(frames if len(frames) <= 16 else frames[:8] + frames[-8:])).rstrip()
    text = f"raised {said[:1500]}" + f"\nIts traceback:\n{where}" * bool(where)
    return {"error": text, "kind": type(error).__name__, "message": str(error)[:1500]}


def main() -> None:
    """The arguments are the number of a socket, and the folders to put first on the path."""
    link = socket.socket(fileno=int(sys.argv[1]))
    link.set_inheritable(False)
    faulthandler.enable()
    faulthandler.register(signal.SIGUSR1)  # The worker sends it to a guest that hangs.
    here = str(Path(os.path.realpath(__file__)).parent)
    sys.path[:] = [*sys.argv[2:], *(folder for folder in sys.path if folder != here)]
    del sys.argv[1:]  # Training scripts parse them as they are imported.
    host = Host()
    while True:
        try:
            request, arrays = receive(link)
        except EOFError:
            return
        cpu_start, start = time.process_time(), time.perf_counter()
        try:
            value, array = getattr(host, request.pop("do"))(*arrays, **request)
            answer = {"value": value, "times": [time.perf_counter() - start, time.process_time() - cpu_start]}
        except BaseException as error:
            answer, array = _failure(error), None
        send(link, answer, [] if array is None else [array])


if __name__ == "__main__":
    main()
