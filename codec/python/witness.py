"""A second process of our own environment, which decodes a user's streams and has never encoded."""

import math
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

from codec.base import CodecError, Params, handling_of
from codec.layout import Stream
from codec.python.process import Guest, GuestError
from metrics.core.picture import Picture
from metrics.core.plugins.loading import Plugin, load_plugin


class Inside:
    """What the guest holds. Both ends have the same packages, so streams and pictures cross as pickles."""

    def __init__(self, reference: str, group: str, folder: str, version: str, device: str) -> None:
        from codec.python.codec import plugin_codec

        plugin = load_plugin(reference, group, Path(folder))
        if plugin is None or plugin.version != version:
            raise CodecError(f"{reference} changed in mid-run. Run the study again.")
        self._codec = plugin_codec(plugin, Path(folder))
        vars(handling_of(self._codec))["device"] = device

    def decode(self, pickled: bytes, params: Params) -> Any:
        return np.frombuffer(pickle.dumps(self._codec.decode(*pickle.loads(pickled))), np.uint8)[None]


class Witness:
    def __init__(self, plugin: Plugin, folder: Path, device: str) -> None:
        self._arguments = [plugin.reference, plugin.group, str(folder.absolute()), plugin.version, device]
        self._guest: Guest | None = None

    def __call__(self, stream: bytes, params: Params, original: Picture) -> Picture:
        # Plain bytes: a subclass could carry anything past the stream.
        pickled = pickle.dumps((Stream.of(bytes(memoryview(stream)), original), dict(params)))
        try:
            if self._guest is None or not self._guest.alive:
                self._guest = None
                guest = Guest(Path(sys.executable), Path.cwd(), [str(Path(__file__).parents[2]), *sys.path])
                guest.ask("it", "load", module=__name__, attribute=Inside.__name__, timeout_seconds=math.inf)
                guest.ask("it", "create", arguments=self._arguments, timeout_seconds=math.inf)
                self._guest = guest
            answer = self._guest.ask(
                "it", "decode", np.frombuffer(pickled, np.uint8), params={}, timeout_seconds=math.inf
            )
        except GuestError as error:
            raise CodecError(error.message or str(error)) from None
        decoded: Picture = pickle.loads(answer.array.tobytes())
        return decoded
