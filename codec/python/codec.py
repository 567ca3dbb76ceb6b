"""Users' Python codecs, whose mistakes cost a point and not the run."""

import copy
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, chdir, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from codec.base import Codec, CodecError, Estimate, Params
from codec.python.handling import Decoder, UsersHandling, checked_bits
from codec.python.named_files import named_files
from codec.python.outside_codec import OutsideCodec, as_picture
from codec.python.witness import Witness
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.plugins.loading import Plugin, describe_exception, has_method


@contextmanager
def _blamed(step: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, ValidationError) and step.endswith(".check"):
            raise
        raise CodecError(f"{step} raised {describe_exception(error)}") from error


def _finding_files(params: Params, folder: Path) -> AbstractContextManager[object]:
    """A file that a parameter names can be opened by that name, wherever the run was started."""
    named = any(path.is_relative_to(folder) for path in named_files(params, folder))
    return chdir(folder) if named else nullcontext()


class _Handling(UsersHandling):
    def __init__(self, theirs: Any, plugin: Plugin, folder: Path) -> None:
        super().__init__(folder)
        self._plugin, self._is_set_up = plugin, False
        self.has_model = has_method(theirs, "setup", "device")
        self._estimates = has_method(theirs, "estimate", "picture", "params")
        self.estimates_only = self._estimates and bool({"encode", "decode"} & theirs.__abstractmethods__)

    def is_current(self) -> bool:
        return self._plugin.is_current()

    def start(self, codec: Any, params: Params) -> int:
        if self.has_model and not self._is_set_up:
            self._is_set_up = True  # Already, since their `setup` may encode something.
            try:
                with _blamed(f"{self._plugin.name}.setup"):
                    codec.setup(self.device)
            except BaseException:
                self._is_set_up = False
                raise
        return 1

    def estimate(self, codec: Any, picture: Picture, params: Params) -> tuple[float, Any] | None:
        """None where their method of that name is some helper, which returns no pair."""
        with _blamed(f"{self._plugin.name}.estimate"), _finding_files(params, self._folder):
            both = codec.estimate(picture.copy(), params)
            if not isinstance(both, tuple | list) or len(both) != 2:
                return None
            samples = np.asarray(both[1].samples if isinstance(both[1], Picture) else both[1])
            return (checked_bits(self._plugin.name, float(both[0])), samples) if samples.ndim >= 2 else None

    def estimated_bits(self, codec: Codec, picture: Picture, params: Params) -> float | None:
        both = self.estimate(codec, picture, params) if self._estimates else None
        return both[0] if both else None

    def new_witness(self) -> Decoder:
        return Witness(self._plugin, self._folder, self.device)


def _guarded(theirs: Any, plugin: Plugin, folder: Path) -> type[Codec]:
    """A subclass, not a wrapper, so that the guards also hold when their own `sweep` or `measure` calls `encode`."""
    handling = _Handling(theirs, plugin, folder)

    class Guarded(theirs):  # type: ignore[misc]
        _evalpipe_handling = handling

        def encode(self, picture: Picture, params: Params) -> bytes:
            handling.start(self, params)
            if handling.estimates_only:
                if (both := handling.estimate(self, picture, params)) is None:
                    raise CodecError(f"{plugin.name}.estimate must return the bits and the samples.")
                return Estimate.of(both[0], as_picture(f"{plugin.name}.estimate", both[1], picture.peak))
            # A copy: an encoder that works in place would otherwise change what its output is scored against.
            with _blamed(f"{plugin.name}.encode"), _finding_files(params, folder):
                stream = super().encode(picture.copy(), params)
            if not isinstance(stream, bytes | bytearray):
                raise CodecError(f"{plugin.name}.encode returned {type(stream).__name__}, but must return bytes.")
            return stream if isinstance(stream, bytes) else bytes(stream)

        def decode(self, stream: bytes, params: Params) -> Picture:
            handling.start(self, params)
            with _blamed(f"{plugin.name}.decode"), _finding_files(params, folder):
                picture = super().decode(stream, params)
            if not isinstance(picture, Picture):
                raise CodecError(
                    f"{plugin.name}.decode returned {type(picture).__name__}, but must return Picture(samples, peak)."
                )
            return picture

        def check(self, params: Params) -> dict[str, Any]:
            with _blamed(f"{plugin.name}.check"):
                return dict(super().check(params))

        def version(self, params: Params) -> str:
            with _blamed(f"{plugin.name}.version"):
                return f"{plugin.version}, {super().version(params)}"

    Guarded.name = vars(theirs).get("name", plugin.name)
    Guarded.folder = folder
    return Guarded


def plugin_codec(plugin: Plugin, folder: Path) -> Codec:
    """A codec from a subclass of `Codec`, or from a copy of an instance of one.

    A plain class, as for `options.python`, gets a process of this interpreter.
    """
    target = plugin.target
    if isinstance(target, Codec):
        with _blamed(f"copying {plugin.name}"):
            codec = copy.copy(target)
        object.__setattr__(codec, "__class__", _guarded(type(target), plugin, folder))  # It may be a frozen dataclass.
        return codec
    if not (isinstance(target, type) and issubclass(target, Codec)):
        if (
            ":" in plugin.reference
            and not isinstance(target, str)
            and (hasattr(target, "encode") or hasattr(target, "estimate"))
        ):
            return OutsideCodec(plugin.reference, sys.executable, folder)
        raise InputError(
            f"{plugin.name} is not a codec. It must be a subclass of evalpipe.Codec, or an instance of one."
        )
    optional = {"encode", "decode"} if has_method(target, "estimate", "picture", "params") else set()
    if missing := sorted(target.__abstractmethods__ - optional):
        raise InputError(f"the codec {plugin.name} must define {' and '.join(missing)}.")
    with _blamed(f"{plugin.name}()"):
        return _guarded(target, plugin, folder)()
